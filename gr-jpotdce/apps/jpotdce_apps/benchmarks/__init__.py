"""Internal: what `jpotdce bench` measures.

Each part is a function that yields rows of named figures. Its docstring is its table's caption.
"""
