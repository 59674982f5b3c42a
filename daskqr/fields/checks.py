"""What `eof` refuses, and what it warns of."""

from collections.abc import Hashable

import numpy as np

from ..engine import Engine
from ..hints import DataArray
from ..kernel import column_norms
from ..linalg.pivoted import is_graded
from ..linalg.rounding import largest_deviation
from ..linalg.svd import check_k
from ..models.pca.anomalies import LEAST_SHARE_BY_ROWS, CentredSlab
from ..rows import max_r_gib, working_dtype
from ..text import warn
from .cells import Cells
from .grid import Grid

_ROUNDED_ZERO = 1e-6  # the cosine of 90 degrees is -4e-8 in single precision
NO_CELL = "no cell of the field"
_FAINT = 1e-3  # of the largest deviation; 16 bits for a field's whole range leave some 1e-4 of it


def check_size(field: DataArray, dim: Hashable, k: int) -> None:
    check_steps(steps := field.sizes[dim], k, f"steps along {dim!r}")
    itemsize = np.promote_types(working_dtype(field.dtype, "field"), float).itemsize
    if (gib := min(field.size // steps, steps) * steps * itemsize / 2**30) > max_r_gib():
        raise ValueError(
            f"the field is too long: with {steps:,} steps along {dim!r}, R takes {gib:,.3g} GiB, over the limit of "
            f"{max_r_gib():g}. Resample it, set DASKQR_MAX_R_GIB, or pass its stacked cells to pca with "
            "solver='randomized'"
        )


def check_steps(steps: int, k: int, what: str) -> None:
    if steps < 2:
        raise ValueError(f"a variance needs at least 2 {what}, but the field has {steps}")
    check_k(k, steps, what)


def check_cells(count: int, k: int, drop_missing: bool) -> None:
    if count == 0 and drop_missing:
        raise ValueError(
            f"{NO_CELL} has both a weight and a value at every step that has any; leave out the steps "
            "that are mostly missing, or fill their gaps"
        )
    if count == 0:
        raise ValueError(f"{NO_CELL} has both values and a weight; check its mask, and the weights' labels")
    check_k(k, count, "cells that have values and a weight")


def usable_weights(engine: Engine, cells: Cells, weights: DataArray) -> np.ndarray:
    """One for each row. Rounding is judged by the largest of all processes, since one may have only a pole."""
    rows = engine.team.agreed(lambda: cells.weights_of(weights))
    largest = engine.team.total(float(np.fmax.reduce(rows, initial=0)), max)
    if (bad := np.isinf(rows) | (rows < -_ROUNDED_ZERO * largest)).any():
        where = cells.grid.locate(row := int(bad.argmax()))
        raise ValueError(f"weights must be finite and not negative, but there is {rows[row]} at {where}")
    return np.asarray(np.maximum(rows, 0))


def check_weighted(weights: np.ndarray | None, present: np.ndarray, grid: Grid) -> None:
    if weights is not None and (lacking := np.isnan(weights) & present).any():
        raise ValueError(
            f"the field has values at {grid.locate(int(lacking.argmax()))}, where the weights are NaN or have no such "
            "label; give them the field's coordinates, or fill them with 0 to leave such cells out"
        )


def packing_step(field: DataArray) -> float:
    return float(abs(np.ravel(field.encoding.get("scale_factor", 0))[0]))


def most_rounding(field: DataArray, largest: float) -> float:
    """The deviation that a constant cell may get from rounding, beside the `largest` of any cell.

    A cell's own mean and dtype cannot tell: anomalies have lost the one, and joined files the other.
    """
    return max(_FAINT * largest, packing_step(field))


def warn_of_rounding(engine: Engine, cells: Cells, slabs: list[CentredSlab], present: np.ndarray) -> None:
    """A cell of no weight has no say in the modes, so it counts as constant."""
    weights = (1 if slab.block.weights is None else slab.block.weights[:, 0] for slab in slabs)
    scale = np.concatenate([np.where(each, slab.scale, 1) for slab, each in zip(slabs, weights, strict=True)])
    largest = max(engine.team.gather(largest_deviation(scale)))
    doubtful = np.flatnonzero(present)[(scale != 1) & (scale < most_rounding(cells.native, largest))]
    found = engine.team.gather((len(doubtful), cells.grid.locate(int(doubtful[0])) if len(doubtful) else ""))
    if count := sum(each for each, _ in found):
        warn(
            f"standardize scales up {count:,} cell(s) that vary so little beside the others that it may be rounding "
            "alone, as after removing a trend from a constant or joining files that round it differently; one is at "
            f"{next(at for _, at in found if at)}. "
            "They may make up a mode: unless they are only in smaller units, mask them, as with "
            "field.where(field.std(dim) > least)"
        )


def warn_of_unlike_ranks(engine: Engine, field: DataArray) -> None:
    if len(units := sorted(set(engine.team.gather(str(field.attrs.get("units", "")))) - {""})) > 1:
        warn(f"the ranks' fields have the units {units}; if those are unlike, convert them, or pass standardize=True")


def warn_of_units(engine: Engine, slabs: list[CentredSlab], s: np.ndarray) -> None:
    """Where the cells are alike in size, so small a mode only shows that k is beyond the rank."""
    sizes = np.concatenate([column_norms(slab.block.dense().T) for slab in slabs])
    ends = engine.team.gather([sizes.max(initial=0), sizes.min(initial=sizes.max(initial=0), where=sizes > 0)])
    if is_graded(np.ravel(ends)):
        warn(
            f"the modes after the first {np.count_nonzero(s >= LEAST_SHARE_BY_ROWS * s[0])} are so small beside them "
            "that they may be rounding; if the cells have unlike units, pass standardize=True, or else a smaller k"
        )
