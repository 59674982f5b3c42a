"""`pca`, and the mathematics of the estimators that decompose. Start at `pca.py`."""
