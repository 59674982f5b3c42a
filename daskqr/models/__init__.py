"""Statistical models that are fitted from R, in a package for each. `fitted.py` has what their results share."""
