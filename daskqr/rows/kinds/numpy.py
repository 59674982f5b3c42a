"""NumPy's subclasses: memmaps, masked arrays and matrices."""

import numpy as np

from ..operand import Operand


def operand(x: np.ndarray | np.generic, name: str) -> Operand:
    return Operand(np.asarray(x) if isinstance(x, np.matrix | np.generic) else x, name)
