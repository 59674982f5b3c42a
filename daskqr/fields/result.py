"""The Dataset that `eof` gives, and `eof_scores` reads. Users store it, so its names are a format."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from ..hints import DataArray, Dataset
from ..kernel import norm
from ..models.pca.anomalies import CentredSlab
from .anomalies import CellAnomalies
from .baseline import Baseline
from .cells import Cells

MODE, SEASON = "mode", "time_of_year"
_LONG_NAMES = {
    "modes": "empirical orthogonal function",
    "scores": "principal component",
    "explained_variance": "variance of the scores",
    "explained_variance_ratio": "share of the weighted variance",
    "variance_error": "North's sampling error of the variance",
    "fitted_mean": "mean that was removed",
    "fitted_trend": "slope that was removed",
    "fitted_scale": "standard deviation that was divided by",
    "fitted_weights": "weight of the cell",
}


def check_names(field: DataArray, needed: Iterable[str] = (MODE, SEASON, *_LONG_NAMES)) -> None:
    if taken := [name for name in needed if name in field.dims or name in field.coords]:
        raise ValueError(f"the field has a dimension or coordinate {taken[0]!r}, which the result needs; rename it")


def long_name(meaning: str, field: DataArray) -> str:
    subject = field.attrs.get("long_name", field.name)
    return meaning if subject is None else f"{meaning} ({subject})"


def north_errors(variances: np.ndarray, steps: int) -> np.ndarray:
    """The sampling errors of modes' variances, if the steps are independent."""
    return np.asarray(variances * np.sqrt(2 / steps))


def _dtype_to_hold(variance: float, dtype: np.dtype) -> np.dtype:
    """The field's own precision, unless squares of its values are beyond that one's range."""
    limits = np.finfo(dtype)
    fits = variance == 0 or float(limits.tiny / limits.eps) <= variance <= float(limits.max)
    return np.dtype(limits.dtype if fits else float)


class Result:
    """Collects the variables. `present` tells which cells count, and `kept` which steps."""

    def __init__(self, cells: Cells, present: np.ndarray, kept: np.ndarray, counts: Mapping[str, int]) -> None:
        self._cells, self._present, self._kept = cells, present, kept
        *self._grid_dims, self._dim = cells.grid.dims
        self._variables: dict[str, tuple[tuple[Hashable, ...], np.ndarray]] = {}
        self._attributes: dict[str, object] = {"dim": str(self._dim), **counts}
        self._seasons: np.ndarray | None = None

    def add_fitted(self, slabs: list[CentredSlab], anomalies: CellAnomalies, weights: np.ndarray | None) -> None:
        """What was done to each cell. It stays in double precision, since it is taken off values as large."""
        mean = np.concatenate([slab.mean for slab in slabs])
        if anomalies.baseline is None:
            self._add_map("fitted_mean", mean)
        else:
            self._add_baseline(anomalies.baseline, mean, [slab.fitted for slab in slabs if slab.fitted is not None])
        if anomalies.standardize:
            self._add_map("fitted_scale", np.concatenate([slab.scale for slab in slabs]))
        if weights is not None:
            self._add_map("fitted_weights", weights[self._present])
        # So that `eof_scores` notices if one is lost.
        self._attributes["fitted"] = " ".join(self._variables)

    def add_modes(self, u: np.ndarray, s: np.ndarray, vh: np.ndarray, signs: np.ndarray) -> None:
        """`s` has all the singular values, and the others as many vectors as there are modes."""
        k, steps, dtype = len(signs), vh.shape[1], self._cells.dtype
        self._add_maps("modes", MODE, k, (u[:, i] * sign.conj() for i, sign in enumerate(signs)), dtype)
        self._variables["scores"] = (self._dim, MODE), (vh.T * (s[:k] * signs)).astype(dtype)
        variances = np.append((s[: k + 1] / np.sqrt(steps - 1)) ** 2, 0)
        for name, values in (
            ("explained_variance", variances[:k]),
            ("explained_variance_ratio", (s[:k] / (norm(s) or 1)) ** 2),
            ("variance_error", north_errors(variances[:k], steps)),
        ):
            self._variables[name] = (MODE,), values.astype(_dtype_to_hold(variances[0], dtype))
        self._attributes["next_variance"] = float(variances[k])

    def dataset(self, units: Mapping[str, str | None]) -> Dataset:
        import xarray

        field = self._cells.native
        coords = field.coords.to_dataset()
        if not self._kept.all():
            coords = coords.isel({self._dim: self._kept}, missing_dims="ignore")
        variables = {name: self._variables[name] for name in _LONG_NAMES if name in self._variables}
        found = xarray.Dataset(variables, coords.coords, self._attributes)
        for name in variables:
            found[name].attrs["long_name"] = long_name(_LONG_NAMES[name], field)
            found[name].attrs |= {"units": units[name]} if units[name] else {}
        if self._seasons is not None:
            found.coords[SEASON] = SEASON, self._seasons, {"long_name": "month, or day of the year"}
        return found.assign_coords({MODE: np.arange(1, found.sizes[MODE] + 1)})

    def _add_baseline(self, baseline: Baseline, mean: np.ndarray, fitted: list[np.ndarray]) -> None:
        """`fitted` is what `Baseline.remove_from` gave for each slab. Joining it whole would double its memory."""

        def row(i: int) -> np.ndarray:
            return np.concatenate([each[i] for each in fitted])

        self._attributes |= baseline.attributes
        if "season" in baseline.attributes:
            self._seasons, count = baseline.seasons, len(baseline.seasons)
            self._add_maps("fitted_mean", SEASON, count, (mean + row(i) for i in range(count)), mean.dtype)
        else:
            self._add_map("fitted_mean", mean + row(0))
        if baseline.times is not None:
            self._add_map("fitted_trend", row(-1))

    def _add_map(self, name: str, vector: np.ndarray) -> None:
        self._variables[name] = tuple(self._grid_dims), self._on_grid(vector, vector.dtype)

    def _add_maps(self, name: str, along: str, count: int, vectors: Iterable[np.ndarray], dtype: np.dtype) -> None:
        maps = np.empty((count, *self._cells.grid.shape), dtype)
        for i, vector in enumerate(vectors):
            maps[i] = self._on_grid(vector, dtype)
        self._variables[name] = (along, *self._grid_dims), maps

    def _on_grid(self, vector: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """It has the cells that are present, and the others are NaN."""
        rows = np.full(len(self._present), np.nan, dtype)
        rows[self._present] = vector
        return self._cells.grid.from_rows(rows)
