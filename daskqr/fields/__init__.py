"""Gridded data, whose cells are the rows of a matrix. Start at `eof.py`.

`cells.py` reads a field, `anomalies.py` takes the baseline off each cell, and `result.py` is the format of the answer.
`regress_field.py` fits each cell on its own, in the chunks that the field comes in.
"""
