"""Internal: an emulated radio and the scene before it, with no GNU Radio in it.

`scene_file` reads what to play, `motion` moves it, and `emulated_array` turns bursts into received
samples, through `hardware` and `air`. Echoes come from path lengths alone, and not from the
estimators' model, so that the two cannot share a mistake. The receiver never imports it.

Shapes count B bursts, M antennas, K scatterers and N samples. Each use of a seed appends its own
number to it, `[seed, 5]`, so that turning one fault on does not change the draws of another.
"""
