"""`regress` and its `Fit`, with robust errors. Start at `regress.py`.

`keyed.py` is the pass that keeps a triangle for each key, which `by_group.py` and `absorbed.py` build on.
"""
