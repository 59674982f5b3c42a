"""Finding the columns that have no value at all, once a missing one has stopped a call."""

import numpy as np

from .matrix import Matrix


def always_missing(matrix: Matrix) -> list[str]:
    """It stops reading once each column has shown a value. None count in a matrix without rows."""
    selection = matrix._operand("a")
    if not (numbers := [i for i in range(len(matrix.names)) if i not in selection.categorical]):
        return []
    lacking, seen_rows = np.ones(len(numbers), bool), False
    for shard in selection.columns(numbers).undropped():
        for block in shard:
            lacking &= np.isnan(block.dense()).all(axis=0)
            seen_rows |= block.height > 0
            if not lacking.any():
                return []
    return [matrix.names[i] for i, lacks in zip(numbers, lacking, strict=True) if lacks and seen_rows]
