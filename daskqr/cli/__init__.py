"""The `daskqr` command. Nothing heavy is imported until the arguments are known to need it."""

from .entry import main

__all__ = ["main"]
