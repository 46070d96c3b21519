"""Internal: scatterers, their wavefronts and motion, the priors, and the noise."""
