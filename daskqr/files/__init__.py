"""Files as row blocks: one module per format, and their stacking into one matrix."""
