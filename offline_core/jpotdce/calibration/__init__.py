"""Internal: measuring an array's gains, delay and leak, storing them, and applying them.

A chain is one channel's path through the radio, and a side is all receive or all transmit chains.
Shapes count P pilots, F tones and M antennas; N is transmit chains.
"""
