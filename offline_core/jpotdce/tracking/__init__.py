"""Internal: a multi-Bernoulli tracker of targets and users' paths.

`tracker.py` is the entry. It turns a frame's estimate into a scan (`scan.py`), and `bank.py` takes
the tracks through it: predictor, associator, updater, initiator and deleter. `report.py` turns them
into a list of tracks and the next frame's prior. `state.py` defines what a track holds.
"""
