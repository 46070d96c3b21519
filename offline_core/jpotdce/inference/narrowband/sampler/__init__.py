"""Internal: the reversible-jump Markov chain, and its summary."""
