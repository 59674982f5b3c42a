"""The compiled kernel, one module per instruction set. It installs as ``daskqr_native``."""
