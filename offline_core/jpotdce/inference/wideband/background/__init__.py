"""What echoes are seen against: learning it from the residual, and whitening by it."""
