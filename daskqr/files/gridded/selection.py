"""`--select`: which positions of a field have coordinates in the ranges that the user asks for."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from ...fields.dates import as_dates, date_coordinate
from ...hints import DataArray, Index
from ..opened_file import quoted
from .axes import PLACES, coordinate, in_degrees, kind_of, without_repeats

Indexers = dict[Hashable, int | slice | np.ndarray]

_KINDS = {
    **dict.fromkeys(["lat", "latitude"], "latitude"),
    **dict.fromkeys(["lon", "longitude"], "longitude"),
    **dict.fromkeys(["lev", "level", "vertical"], "vertical"),
}
_DATE = r"\d{1,4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d(?::\d\d){0,2})?)?)?"
_DATE_FIELDS = {
    "year": (0, 9999),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 23),
    "minute": (0, 59),
    "second": (0, 59),
}


class Range(NamedTuple):
    """As the user wrote it, and the `kind_of` its coordinate."""

    text: str
    kind: str | None

    def as_compared(self, labels: DataArray) -> DataArray:
        return in_degrees(labels, labels.attrs.get("units")) if self.kind in PLACES else labels

    def holds(self, labels: DataArray) -> DataArray:
        values = self.as_compared(labels).to_numpy()
        if (dates := as_dates(labels)) is not None:
            inside = _dates_inside(dates, self.text).reshape(values.shape)
        elif values.dtype.kind in "iuf":
            if self.kind is None:
                self._check_not_round(labels)
            inside = _numbers_inside(values, self.text, self.kind == "longitude")
        else:
            inside = np.strings.strip(values.astype(str)) == self.text
        return type(labels)(inside, dims=labels.dims)

    def _check_not_round(self, labels: DataArray) -> None:
        """On a coordinate of unknown meaning, 12:2 and -60:60 may be meant to go round."""
        (first, last), values = _ends(self.text), labels.to_numpy()
        descends = labels.ndim == 1 and labels.size > 1 and labels.to_index().is_monotonic_decreasing
        cure = "if it is a longitude give it the units 'degrees_east'"
        if first > last and not descends:
            raise ValueError(
                f"{labels.name}={self.text} runs backwards, and only a longitude goes round; for the values between "
                f"them write {last:g}:{first:g}, and {cure}"
            )
        may_be_degrees = (
            re.match("deg|$", str(labels.attrs.get("units", "")).lower()) and not (abs(values) >= 360).any()
        )
        if may_be_degrees and 0 < last - first < np.inf:
            plainly, going_round = (_numbers_inside(values, self.text, each) for each in (False, True))
            if (going_round & ~plainly).any():
                raise ValueError(
                    f"{labels.name}={self.text} reaches beyond that coordinate, and only a longitude goes round; "
                    f"leave that end out, or {cure}"
                )


@dataclass(frozen=True)
class Subset:
    """`indexers` cut the grid, and `mask` has the cells that count among those left, if some do not.

    `by_file` are the ranges of the coordinates that differ from file to file: those of the steps, and the scalars.
    """

    indexers: Indexers
    mask: DataArray | None
    by_file: Mapping[Hashable, Range]

    @classmethod
    def of(cls, field: DataArray, dim: Hashable, ranges: Sequence[tuple[str, str]]) -> "Subset":
        masks, by_file, singles = list[DataArray](), dict[Hashable, Range](), set[Hashable]()
        texts = {_named(field, name, dim): text for name, text in ranges}
        if len(texts) < len(ranges):
            raise ValueError("--select names one coordinate twice; give each one value or one range")
        for name, text in texts.items():
            labels, wanted = field[name], Range(text, kind_of(field, name))
            if set(labels.dims) <= {dim}:
                by_file[name] = wanted
                continue
            labels = without_repeats(labels, dim) if wanted.kind in PLACES else labels
            if dim in labels.dims:
                raise ValueError(f"{quoted([str(name)])} changes along {dim!r}, so it cannot select cells")
            if not (inside := wanted.holds(labels)).any():
                raise ValueError(f"--select finds nothing at {name}={text}; {extent(wanted.as_compared(labels))}")
            masks.append(inside)
            singles |= set(labels.dims) if ":" not in text and inside.ndim == inside.sum() == 1 else set()
        indexers, masks = _cropped(masks, singles)
        return cls(indexers, reduce(and_, masks) if masks else None, by_file)

    def steps_of(self, field: DataArray, dim: Hashable) -> Indexers | None:
        """The wanted steps of one file's variable, or None if it has none."""
        wanted = np.ones(field.sizes.get(dim, 1), bool)
        for name, each in self.by_file.items():
            if name not in field.coords:
                raise ValueError(f"it has no coordinate {quoted([str(name)])} to select by")
            wanted &= each.holds(field[name]).to_numpy()
        if wanted.all():
            return {}
        return {dim: _indexer(wanted)} if wanted.any() else None


def cut(x: DataArray, cuts: Sequence[Indexers]) -> DataArray:
    for indexers in filter(None, cuts):
        x = x.isel(indexers, missing_dims="ignore")
    return x


def extent(labels: DataArray) -> str:
    dates = as_dates(labels)
    values = np.unique(labels.to_numpy() if dates is None else dates.astype(str))
    shown = list(map(str, values[values == values]))
    return f"it has {quoted(shown, 24)}" if len(shown) <= 24 else f"it runs from {shown[0]} to {shown[-1]}"


def _named(field: DataArray, name: str, dim: Hashable) -> Hashable:
    """The coordinate that has that name, or else is the only one of that kind."""
    dates = date_coordinate(field, dim) if name in ("time", dim) else None
    if dates is not None and (name not in field.coords or (name == dim and as_dates(field[name]) is None)):
        return dates.name
    if name in field.coords or (name == "time" and dim in field.coords):
        return name if name in field.coords else dim
    if name in _KINDS and (found := coordinate(field, _KINDS[name])) is not None:
        return found.name
    raise ValueError(f"--select finds no coordinate {quoted([name])}; it has {quoted(list(map(str, field.coords)))}")


def _dates_inside(dates: Index, text: str) -> np.ndarray:
    """An end such as 2010 or 2010-06 includes all of that year or month."""
    if not (ends := re.fullmatch(f"({_DATE})", text) or re.fullmatch(f"({_DATE})?:({_DATE})?", text)):
        raise ValueError(f"{text!r} is not a date or a range of dates; write it as 1980:2010, or 1980-06-01:2010-05")
    first, last = (tuple(map(int, re.findall(r"\d+", end or ""))) for end in (ends[1], ends.groups()[-1]))
    for end in (first, last):
        if not all(least <= number <= most for number, (least, most) in zip(end, _DATE_FIELDS.values(), strict=False)):
            raise ValueError(f"{text!r} has no such date; write the year, then the month, then the day")
    if first[: len(last)] > last[: len(first)]:
        raise ValueError(f"the dates {text!r} run backwards; write the earlier one first")
    steps = zip(*(getattr(dates, name) for name in _DATE_FIELDS), strict=True)
    return np.array([step[: len(first)] >= first and step[: len(last)] <= last for step in steps], bool)


def _numbers_inside(values: np.ndarray, text: str, is_longitude: bool) -> np.ndarray:
    """Both ends count. A longitude runs eastwards from the first to the second, and others run either way."""
    (low, high), slack = _ends(text), _slack(values)
    if is_longitude:
        if not np.isfinite(high - low):
            raise ValueError(f"longitudes go round, so the range {text!r} needs both ends, as in 120:280")
        width = high - low if high >= low else (high - low) % 360 or 360
        return np.asarray((values - low + slack) % 360 <= width + 2 * slack)
    return np.asarray(
        (values.astype(float) >= min(low, high) - slack) & (values.astype(float) <= max(low, high) + slack)
    )


def _ends(text: str) -> tuple[float, float]:
    try:
        first, last = text.split(":") if ":" in text else (text, text)
        return float(first or "-inf"), float(last or "inf")
    except ValueError:
        raise ValueError(f"{text!r} is not a number or a range; write it as 500, -20:20 or 30:") from None


def _slack(values: np.ndarray) -> np.ndarray | float:
    """A stored 0.1 may be a little off, but never by much of the way to the next value."""
    known = np.unique(values[np.isfinite(values)]).astype(float)
    if values.dtype.kind != "f" or not known.size:
        return 0
    typical = np.quantile(abs(known), 0.5, method="lower")  # the largest may be a fill value
    rounding = 1e-6 * np.maximum(abs(np.nan_to_num(values, posinf=0, neginf=0)), typical)
    return np.asarray(np.minimum(rounding, np.diff(known).min(initial=np.inf) / 10 if values.ndim == 1 else np.inf))


def _cropped(masks: list[DataArray], singles: set[Hashable]) -> tuple[Indexers, list[DataArray]]:
    """The positions along each dimension that have a wanted cell, and the masks that are still needed among those."""
    joined = [reduce(and_, (each for each in masks if set(each.dims) & set(mask.dims))) for mask in masks]
    if not all(mask.any() for mask in joined):
        raise ValueError("--select finds no cell that is in all of its ranges; widen them")
    indexers: Indexers = {}
    for mask in joined:
        for dim in mask.dims:
            wanted = mask.any([each for each in mask.dims if each != dim]).to_numpy()
            indexers[dim] = int(wanted.argmax()) if dim in singles else _indexer(wanted)
    return indexers, [left for mask in joined if not (left := cut(mask, [indexers])).all()]


def _indexer(wanted: np.ndarray) -> slice | np.ndarray:
    """Files read a slice far more quickly."""
    positions = np.flatnonzero(wanted)
    return slice(positions[0], positions[-1] + 1) if np.ptp(positions) < len(positions) else positions
