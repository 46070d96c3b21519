"""Internal: what `jpotdce bench` measures. Each part yields rows of named figures."""
