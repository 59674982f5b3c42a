"""A module for each format, whose `open_file(path, options)` returns an `OpenedFile`. `npy.py` is the simplest."""
