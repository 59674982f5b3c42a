"""Gridded data, whose cells are the rows of a matrix. Start at `eof.py`."""
