"""The pickles of 0.1.0 look for their engine here."""

from .engine import DaskEngine

__all__ = ["DaskEngine"]
