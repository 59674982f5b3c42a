"""Files as a kind of input. Start at `matrix.py`; `formats/` reads each format, and `text/` detects a layout."""
