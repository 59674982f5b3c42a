"""Pickling that refuses long double."""

import io
import pickle

import cloudpickle
import numpy as np


class _Pickler(cloudpickle.Pickler):
    def persistent_id(self, value):
        assert not (isinstance(value, np.dtype) and value.char in "gG"), "a long double is pickled"


def without_long_double(value):
    """A copy by way of a pickle, which must hold none."""
    _Pickler(buffer := io.BytesIO()).dump(value)
    return pickle.loads(buffer.getvalue())
