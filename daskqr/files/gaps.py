"""Finding the columns that have no value at all, once a missing one has stopped a call."""

import numpy as np

from .matrix import Matrix


def always_missing(matrix: Matrix) -> list[str]:
    """It stops reading once each column has shown a value. None count in a matrix without rows."""
    lacking, seen_rows = np.ones(len(matrix.names), bool), False
    for shard in matrix._operand("a").undropped():
        for block in shard:
            lacking &= np.isnan(block.dense()).all(axis=0)
            seen_rows |= block.height > 0
            if not lacking.any():
                return []
    return [name for name, lacks in zip(matrix.names, lacking, strict=True) if lacks and seen_rows]
