"""How well the model describes the samples: the figures of a fit, the warnings, and a watch."""
