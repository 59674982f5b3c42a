"""NumPy's subclasses: memmaps, masked arrays and matrices."""

from typing import Any

import numpy as np

from ..operand import Operand


def operand(x: Any, name: str) -> Operand:
    return Operand(np.asarray(x) if isinstance(x, np.matrix | np.generic) else x, name)
