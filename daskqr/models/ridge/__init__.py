"""The mathematics of the linear estimators, and their cross-validation. Start at `problem.py`."""
