"""Whether new data lies on the grid of a fit, and if not, how it differs."""

from collections.abc import Hashable

import numpy as np

from ..hints import DataArray, Dataset
from .grid import are_same, comparable

_ROUNDING = 1e-6  # of a coordinate's largest value; one of the two may have been stored in single precision


def on_grid_of(field: DataArray, fit: Dataset, dims: list[Hashable], *, whole: bool) -> Dataset:
    """The fit's cells that the field has, in the field's order. With `whole` it must have them all."""
    for dim in dims:
        labelled = dim in field.indexes and dim in fit.indexes
        if field.sizes[dim] != fit.sizes[dim] and (whole or not labelled):
            raise _other_grid(f"it has {_extent(field, dim)}, and the fit {_extent(fit, dim)}")
        if labelled and not are_same(field.indexes[dim], fit.indexes[dim]):
            fit = fit.isel({dim: _positions(field, fit, dim)})
        names = [name for name, each in fit.coords.items() if dim in each.dims]
        if names and not any(name in field.coords for name in names):
            raise _other_grid(f"it has none of the coordinates {names}, which place the fit's cells")
    for name, each in fit.coords.items():
        is_matched = name in dims and name in field.indexes and name in fit.indexes
        if (
            each.ndim
            and not is_matched
            and name in field.coords
            and set(each.dims) == set(field[name].dims) <= set(dims)
        ):
            _check_same(name, field[name].variable.transpose(*each.dims).to_numpy(), each.to_numpy())
    return fit


def _positions(field: DataArray, fit: Dataset, dim: Hashable) -> np.ndarray:
    known, wanted = comparable(fit.indexes[dim], field.indexes[dim])
    if not (wanted.is_unique and known.is_unique):
        raise _other_grid(f"its labels along {dim!r} are not the fit's, and some of them repeat")
    if ((positions := known.get_indexer(wanted)) < 0).any():
        raise _other_grid(
            f"it has {dim}={wanted[positions.argmin()]!s}, which the fit lacks: it has {_extent(field, dim)}, and "
            f"the fit {_extent(fit, dim)}"
        )
    return np.asarray(positions)


def _check_same(name: Hashable, new: np.ndarray, fitted: np.ndarray) -> None:
    if "f" in (new.dtype.kind, fitted.dtype.kind) and {new.dtype.kind, fitted.dtype.kind} <= set("iuf"):
        largest = np.fmax.reduce(abs(fitted), axis=None, initial=0)
        same = np.isclose(new, fitted, rtol=0, atol=_ROUNDING * largest, equal_nan=True)
    else:
        same = np.asarray(new == fitted) | (new != new) & (fitted != fitted)
    if not same.all():
        raise _other_grid(
            f"its {name!r} differs from the fit's in {np.count_nonzero(~same):,} of {same.size:,} places, as "
            f"{new.flat[same.argmin()]!s} from {fitted.flat[same.argmin()]!s}"
        )


def _extent(x: DataArray | Dataset, dim: Hashable) -> str:
    labels = x.indexes.get(dim, ())
    return f"{x.sizes[dim]:,} along {dim!r}" + (f" from {labels[0]!s} to {labels[-1]!s}" if len(labels) else "")


def _other_grid(difference: str) -> ValueError:
    return ValueError(f"the field is on another grid: {difference}; select or interpolate the fit's cells from it")
