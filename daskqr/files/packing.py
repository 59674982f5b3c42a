"""The CF conventions of netCDF and xarray: which values are missing, and a linear scale for the others."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Packing:
    """`lowest` and `highest` bound the valid values: the unpacked ones if they are floats and the stored are not.

    `marked` are the unpacked numbers that the user says mean missing.
    """

    missing: tuple[float, ...] = ()
    scale: float = 1
    offset: float = 0
    unsigned: bool = False
    lowest: float | None = None
    highest: float | None = None
    marked: tuple[float, ...] = ()

    @classmethod
    def of(cls, attributes: Mapping[str, ArrayLike], *markers: float) -> "Packing":
        found = [_markers(attributes, name) for name in ("_FillValue", "missing_value") if name in attributes]
        missing = tuple(value for each in (*found, *markers) for value in np.ravel(each) if value == value)
        scale, offset = (
            float(_numbers(attributes, name, 1)[0]) if name in attributes else default
            for name, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        unsigned = "true" in str(attributes.get("_Unsigned")).lower()
        lowest, highest = _limits(attributes)
        return cls(missing, scale, offset, unsigned, lowest, highest)

    def marking(self, numbers: list[float]) -> "Packing":
        """Packing has rounded them, so `unmarked` would not find them."""
        return self if (self.scale, self.offset) == (1, 0) else replace(self, marked=tuple(numbers))

    def unreachable_marks(self, stored: np.dtype) -> list[str]:
        """Notices of marks that can only be meant as stored numbers, which is how ncdump shows them."""
        if stored.kind not in "iu":
            return []
        limits = np.iinfo(stored.str.replace("i", "u") if self.unsigned else stored)
        return [
            f"{number:g} marks nothing as missing, since it is compared with the unpacked values; for that stored "
            f"number, pass {number * self.scale + self.offset:.9g}"
            for number in self.marked
            if limits.min <= number <= limits.max
            and not limits.min - 0.5 <= (number - self.offset) / (self.scale or 1) <= limits.max + 0.5
        ]

    @property
    def valid_range(self) -> str | None:
        if self.lowest is None and self.highest is None:
            return None
        lowest, highest = (-math.inf if self.lowest is None else self.lowest), self.highest
        return f"{lowest:g} to {math.inf if highest is None else highest:g}"

    def bounds_unpacked(self, stored: np.dtype) -> bool:
        is_packed = stored.kind in "iu" and (self.scale, self.offset) != (1, 0)
        return is_packed and any(isinstance(limit, float) for limit in (self.lowest, self.highest))

    def keeps_integers(self, stored: np.dtype) -> bool:
        """Whether the stored values are integers, and are the values themselves wherever those are not missing."""
        return stored.kind in "biu" and (self.scale, self.offset) == (1, 0) and not self.unsigned

    def is_missing(self, stored: object) -> bool:
        return bool(np.isnan(self.unpacked(np.array([stored]), np.dtype(complex))).all())

    def unpacked(self, stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self == Packing():
            return stored
        markers = np.array(self.missing, stored.dtype if stored.dtype.kind == "f" else None)
        missing = np.isin(stored, markers)
        if self.unsigned and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        values = stored.astype(dtype) * self.scale + self.offset
        for limit, side in ((self.lowest, -1), (self.highest, 1)):
            if limit is not None:
                missing |= self._beyond(limit, side, stored, values)
        for number in self.marked if stored.dtype.kind in "iu" else ():
            missing |= abs(values - number) <= 0.5 * abs(self.scale)
        values[missing] = np.nan
        return values

    def _beyond(self, limit: float, side: int, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self.bounds_unpacked(stored.dtype):  # packing may have rounded a value at the limit outwards
            return np.asarray(side * (values - limit) > 0.51 * abs(self.scale))
        if self.unsigned and stored.dtype.kind == "u" and limit < 0:
            limit += 256**stored.itemsize
        with np.errstate(over="ignore"):  # a Python number is compared in the array's own precision
            return stored > limit if side > 0 else stored < limit


def unmarked(values: np.ndarray, markers: list[float]) -> np.ndarray:
    """With NaN for the numbers that the user says mean missing."""
    with np.errstate(over="ignore"):  # a Python number is compared in the array's own precision
        wanted = [*markers, *(_once_single(markers) if values.dtype.kind == "f" else ())]
        marked = np.logical_or.reduce([values == marker for marker in wanted])
    return np.where(marked, np.nan, values) if marked.any() else values


def _once_single(markers: list[float]) -> list[float]:
    """What they are after a time in single precision, where that still spells them: -99.9 is -99.90000153."""
    with np.errstate(over="ignore"):
        singles = {marker: np.float32(marker) for marker in markers}
    return [float(single) for marker, single in singles.items() if float(str(single)) == marker != float(single)]


def _markers(attributes: Mapping[str, ArrayLike], name: str) -> ArrayLike:
    """An attribute need not have the variable's type: -99.9 may be text, or in the other precision."""
    given = np.ravel(attributes[name])
    if given.dtype.kind in "SUO":
        return _numbers(attributes, name, given.size) if re.search(r"\d", str(given.tolist())) else []
    if given.dtype.kind != "f":
        return given
    spelled = [float(str(each)) for each in given]
    return np.unique([*given, *spelled, *_once_single(spelled)])


def _limits(attributes: Mapping[str, ArrayLike]) -> list[float | None]:
    """As Python's numbers. Some writers spell them as text."""
    if "valid_range" in attributes:
        limits: list[Any] = _numbers(attributes, "valid_range", 2)
        return sorted(limits) if "_Unsigned" not in attributes else limits
    return [_numbers(attributes, name, 1)[0] if name in attributes else None for name in ("valid_min", "valid_max")]


def _numbers(attributes: Mapping[str, ArrayLike], name: str, count: int) -> list[float]:
    found = np.ravel(attributes[name]).tolist()
    try:
        if any(isinstance(each, str | bytes) for each in found):
            text = " ".join(each.decode() if isinstance(each, bytes) else str(each) for each in found)
            words = text.strip("[]() ").replace(",", " ").split()
            found = [int(word) if word.lstrip("+-").isdecimal() else float(word.rstrip("fF")) for word in words]
    except ValueError:
        found = []
    if len(found) != count or not all(isinstance(each, int | float) for each in found):
        raise ValueError(f"its {name} is {attributes[name]!r}, not {count} number(s); correct or delete that attribute")
    return list(found)
