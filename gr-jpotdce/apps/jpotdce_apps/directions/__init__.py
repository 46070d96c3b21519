"""What `jpotdce aoa` needs beside the core: its array from the options, and its plots."""
