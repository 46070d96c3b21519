"""Internal: space and radios, emulated. The receiver never imports it."""
