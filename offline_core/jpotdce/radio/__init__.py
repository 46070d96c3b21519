"""Internal: the base station's end of the sample streams, with no GNU Radio in it.

`schedule` decides what is sent, and `transmit` makes the samples. `receiver` cuts the received
stream into `windows`, which `demodulation` turns into an `Observation`, less the `leak`: the signal
that passes straight from the transmitters to the receivers.

Shapes count P pilots, S symbols, F tones and M antennas; N is samples, or else transmit channels.
Arrays are "by channel" in the radio's order, and "by element" in the array's. A frequency in "turns
a sample" is in cycles per sample.
"""
