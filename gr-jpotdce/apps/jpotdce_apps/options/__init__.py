"""Each command's options. Nothing here imports anything heavy, so that help is instant.

The docstring of each `describe` is help text: its first line for the list of commands, and the rest
for the command's own --help.
"""
