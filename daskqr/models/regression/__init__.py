"""`regress` and its `Fit`, with robust errors. Start at `regress.py`."""
