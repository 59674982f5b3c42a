"""The units of `eof`'s variables, from those of the field and the weights."""

import re

from ..hints import DataArray

_AREA = re.compile(r"([a-z]+) ?(?:\^|\*\*)?2")
_NO_UNIT = re.compile("1?|deg.*|rad.*", re.IGNORECASE)  # xarray gives a cosine the units of its latitude


def units_of(
    field: DataArray, weights: DataArray | None, standardize: bool, time_unit: str | None
) -> dict[str, str | None]:
    """Of each variable, as UDUNITS spells them, or None if they are unknown."""
    own = str(field.attrs.get("units", "")).strip() or None
    weight = "" if weights is None else str(weights.attrs.get("units", "")).strip()
    area = _AREA.fullmatch(weight)
    root = "1" if _NO_UNIT.fullmatch(weight) else area and area[1]
    anomaly = "1" if standardize else own
    variance = _product((anomaly, 2), (root, 2))
    return {
        "modes": _product((root, -1)),
        "scores": _product((anomaly, 1), (root, 1)),
        "explained_variance": variance,
        "explained_variance_ratio": "1",
        "variance_error": variance,
        "fitted_mean": own,
        "fitted_trend": _product((own, 1), (time_unit, -1)),
        "fitted_scale": own,
        "fitted_weights": "1" if root == "1" else weight,
    }


def _product(*factors: tuple[str | None, int]) -> str | None:
    terms = []
    for unit, power in factors:
        if unit is None:
            return None
        if unit != "1":
            terms.append(unit if power == 1 else f"{unit}{power}" if unit.isalpha() else f"({unit}){power}")
    return " ".join(terms) or "1"
