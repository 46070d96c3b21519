"""Internal: memory from frame to frame. `tracker.py` joins the parts."""
