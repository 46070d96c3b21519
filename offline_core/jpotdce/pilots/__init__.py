"""Internal: search pilots, Fisher information and the Stage 2 designers."""
