"""An xarray field as a kind of input: a row for each cell of its grid, and a column for each step in time."""

import contextlib
import math
import zlib
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine import Engine
from ..hints import DataArray, Piece
from ..rows import Operand, UnreadChunk, refuse_gpu, working_dtype
from .grid import Grid, chunk_as_rows, cuts_with_all_steps
from .matching import check_is_labelled, matched, warn_of_other_places


class Cells(Operand):
    """Of a field that `check_field` has passed. They can be read while they are `opened`."""

    def __init__(self, field: DataArray, dim: Hashable) -> None:
        super().__init__(field, "a")
        self._dim, self._axis = dim, field.dims.index(dim)
        dims = (*(each for each in field.dims if each != dim), dim)
        self.grid = Grid(dims, tuple(field.indexes.get(each) for each in dims), self._cut())

    def _cut(self) -> list[tuple[int, ...]]:
        field = self.native
        if field.chunks is None:
            return list(cuts_with_all_steps(field, self._dim).values())
        from .lazy_cells import as_matrix

        self.lazy, cuts = as_matrix(field.data, self._axis)
        return cuts

    def opened(self, engine: Engine) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    @property
    def shape(self) -> tuple[Any, ...]:
        return math.prod(self.grid.shape), self.native.sizes[self._dim]

    @cached_property
    def dtype(self) -> np.dtype:
        return working_dtype(self.native.dtype, "field")

    def heights(self, most_bytes: int) -> list[int]:
        return self.grid.heights

    def read(self, start: int, stop: int) -> list[Piece]:
        return self.chunk(start, stop).read()

    def chunk(self, start: int, stop: int) -> UnreadChunk:
        chunk = dict(zip(self.grid.dims, self.grid.chunk_of(start)[0], strict=False))
        return UnreadChunk(_read, self.native.variable.isel(chunk), self._axis)

    def weights_of(self, weights: DataArray) -> np.ndarray:
        """One for each row, matched by name and by label. NaN is a cell that has none."""
        check_is_labelled(weights, "weights")
        grid = dict(zip(self.grid.dims, self.grid.shape, strict=False))
        if others := [each for each in weights.dims if each not in grid]:
            raise ValueError(
                f"weights lie along {others[0]!r}, but may only have the grid's dimensions, {list(grid)}; if they "
                "are the same all along it, take one position with isel"
            )
        if working_dtype(weights.dtype, "weights").kind == "c":
            raise TypeError("weights are complex; they must be real")
        weights = matched(weights, self.native, "weights")[0]
        warn_of_other_places(weights, self.native, "weights", known=weights.variable.notnull())
        return self.grid.as_rows(weights.variable.compute().set_dims(grid).to_numpy().astype(float))


def described_steps(field: DataArray, dim: Hashable, *numbers: np.ndarray | None) -> str:
    """For the ranks to compare. `numbers` are the steps' seasons or times, which may come from any coordinate."""
    labels = field.indexes.get(dim, ())
    text = [list(map(str, labels)), *(each.astype(float).tolist() for each in numbers if each is not None)]
    ends = f"from {labels[0]} to {labels[-1]}" if len(labels) else "without labels"
    return f"{field.sizes[dim]} {ends} ({zlib.crc32(repr(text).encode()):08x})"


def check_dim(field: DataArray, dim: Hashable) -> None:
    if not isinstance(dim, Hashable) or dim not in field.dims:
        raise ValueError(f"dim must be one of the field's dimensions, {list(field.dims)}, not {dim!r}")


def check_field(field: DataArray, what: str = "field") -> None:
    if hasattr(type(field), "data_vars"):
        raise TypeError(f"field is an xarray Dataset; pick one of its variables, {list(field.data_vars)}")
    if not hasattr(type(field), "reindex_like") or not hasattr(type(field), "dims"):
        raise TypeError(f"field must be an xarray DataArray, not {type(field).__name__}; pca takes a plain matrix")
    if field.chunks is not None:
        refuse_gpu(field.data._meta, what)
    if any(map(math.isnan, field.shape)):
        raise ValueError(f"the {what} has chunks of unknown size; call compute_chunk_sizes() on its data")
    if undecoded := [name for name in ("_FillValue", "missing_value", "scale_factor") if _is_set(field.attrs, name)]:
        raise ValueError(
            f"the {what} still has the attribute {undecoded[0]}, so its values may not be decoded; open it with "
            "mask_and_scale=True, or delete that attribute"
        )


def _is_set(attributes: Mapping[str, ArrayLike], name: str) -> bool:
    return name in attributes and bool(np.all(attributes[name] == attributes[name]))


def _read(variable: DataArray, axis: int) -> list[Piece]:
    return [chunk_as_rows(variable, axis)]
