"""An xarray field as a kind of input: a row for each cell of its grid, and a column for each step in time."""

import importlib
import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from .dtypes import working_dtype
from .grid import Grid, box_cuts
from .notices import warn
from .operand import Operand, Part
from .recognition import refuse_gpu

# The cosine of 90 degrees is -4e-8 in single precision.
_ROUNDED_ZERO = 1e-6


class Cells(Operand):
    def __init__(self, field: Any, dim: Hashable) -> None:
        _check_field(field, dim)
        super().__init__(field, "a")
        self._dim, self._axis = dim, field.dims.index(dim)
        dims = (*(each for each in field.dims if each != dim), dim)
        if field.chunks is None:
            stored = field.encoding.get("preferred_chunks", {}) if not field.variable._in_memory else {}
            units = [np.max(stored.get(each, 1)) for each in dims[:-1]]
            cuts = box_cuts([field.sizes[each] for each in dims[:-1]], field.sizes[dim], units)
        else:
            refuse_gpu(field.data._meta, "field")
            # By name: the native path does without Dask until a user passes one of its collections.
            boxes = importlib.import_module(".lazy.boxes", __package__)
            self.lazy, cuts = boxes.as_matrix(field.data, self._axis)
        self.grid = Grid(dims, tuple(field.indexes.get(each) for each in dims), cuts)

    @property
    def shape(self) -> tuple[Any, ...]:
        return math.prod(self.grid.shape), self.native.sizes[self._dim]

    @cached_property
    def dtype(self) -> np.dtype:
        return working_dtype(self.native.dtype, "field")

    def heights(self, most_bytes: int) -> list[int]:
        return self.grid.heights

    def read(self, start: int, stop: int) -> list[Any]:
        return self.part(start, stop).read()

    def part(self, start: int, stop: int) -> Part:
        box = dict(zip(self.grid.dims, self.grid.box_of(start)[0], strict=False))
        return _Box(self.native.variable.isel(box), self._axis)

    def weights_of(self, weights: Any) -> np.ndarray:
        """One for each row, matched by name and by label. NaN is a cell that has none."""
        if not hasattr(type(weights), "reindex_like") or not hasattr(type(weights), "dtype"):
            raise TypeError(
                f"weights must be an xarray DataArray, whose dimensions have names, not {type(weights).__name__}"
            )
        grid = dict(zip(self.grid.dims, self.grid.shape, strict=False))
        if others := [each for each in weights.dims if each not in grid]:
            raise ValueError(f"weights lie along {others[0]!r}, but may only have the grid's dimensions, {list(grid)}")
        if working_dtype(weights.dtype, "weights").kind == "c":
            raise TypeError("weights are complex; they must be real")
        for dim, own in zip(grid, self.grid.labels, strict=False):
            if own is not None and dim in weights.indexes and not _are_same(own, weights.indexes[dim]):
                weights = _with_labels(weights, dim, own)
            if weights.sizes.get(dim, grid[dim]) != grid[dim]:
                raise ValueError(f"weights have {weights.sizes[dim]} values along {dim!r}, and the field {grid[dim]}")
        _warn_of_other_places(weights, self.native)
        rows = self.grid.as_rows(weights.variable.compute().set_dims(grid).to_numpy().astype(float))
        bad = np.isinf(rows) | (rows < -_ROUNDED_ZERO * np.fmax.reduce(rows, initial=0))
        if bad.any():
            where = self.grid.locate(row := int(bad.argmax()))
            raise ValueError(f"weights must be finite and not negative, but there is {rows[row]} at {where}")
        return np.asarray(np.maximum(rows, 0))


def _are_same(first: Any, second: Any) -> bool:
    return bool(first.equals(second) and first.names == second.names)


def _with_labels(weights: Any, dim: Hashable, wanted: Any) -> Any:
    """xarray's `reindex` fails on a MultiIndex, and ignores the names of its levels."""
    labels = weights.indexes[dim]
    if labels.nlevels > 1 and set(labels.names) == set(wanted.names):
        labels = labels.reorder_levels(wanted.names)
    if not labels.is_unique or labels.nlevels != wanted.nlevels or not len(labels):
        raise ValueError(f"the weights' labels along {dim!r} repeat, or are unlike the field's; give them the field's")
    found = type(weights)(labels.get_indexer(wanted), dims=[dim])
    return weights.isel({dim: found.to_numpy()}).where(found >= 0)


def _warn_of_other_places(weights: Any, field: Any) -> None:
    """Coordinates that are no index, as on a curvilinear grid, cannot match cells. They can show a mismatch."""
    known = weights.variable.notnull()
    for name in sorted(set(weights.coords) & set(field.coords) - set(weights.xindexes), key=str):
        ours, theirs = weights[name].variable, field[name].variable
        comparable = ours.ndim and theirs.ndim and ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"
        if comparable and theirs.size and ((abs(ours - theirs) > 1e-5 * abs(theirs).max(skipna=True)) & known).any():
            warn(
                f"the weights have another {name!r} than the field, but are paired with its cells by position; "
                "order them alike, or drop that coordinate from the weights"
            )


def _check_field(field: Any, dim: Hashable) -> None:
    if hasattr(type(field), "data_vars"):
        raise TypeError(f"field is an xarray Dataset; pick one of its variables, {list(field.data_vars)}")
    if not hasattr(type(field), "reindex_like") or not hasattr(type(field), "dims"):
        raise TypeError(f"field must be an xarray DataArray, not {type(field).__name__}; pca takes a plain matrix")
    if not isinstance(dim, Hashable) or dim not in field.dims:
        raise ValueError(f"dim must be one of the field's dimensions, {list(field.dims)}, not {dim!r}")
    if any(map(math.isnan, field.shape)):
        raise ValueError("the field has chunks of unknown size; call compute_chunk_sizes() on its data")
    if undecoded := [name for name in ("_FillValue", "missing_value", "scale_factor") if _is_set(field.attrs, name)]:
        raise ValueError(
            f"the field still has the attribute {undecoded[0]}, so its values may not be decoded; open it with "
            "mask_and_scale=True, or delete that attribute"
        )


def _is_set(attributes: dict[str, Any], name: str) -> bool:
    return name in attributes and bool(np.all(attributes[name] == attributes[name]))


class _Box:
    """A box that is still on disk stays there until it is read, on whichever worker."""

    def __init__(self, variable: Any, axis: int) -> None:
        self._variable, self._axis = variable, axis

    def read(self) -> list[Any]:
        # Of a copy, or the graph would keep all that it has loaded.
        return [box_rows(self._variable.copy(deep=False).to_numpy(), self._axis)]


def box_rows(box: Any, axis: int) -> np.ndarray:
    if np.ma.isMaskedArray(box):
        box = np.ma.filled(box.astype(working_dtype(box.dtype, "field")), np.nan)
    values = np.moveaxis(box.todense() if hasattr(box, "todense") else np.asarray(box), axis, -1)
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
