"""The units of results, from those of the field, the weights and the predictors."""

import re

import numpy as np

from ..engine import Team
from ..hints import DataArray

_AREA = re.compile(r"([a-z]+) ?(?:\^|\*\*)?2")
_NO_UNIT = re.compile("1?|deg.*|rad.*", re.IGNORECASE)  # xarray gives a cosine the units of its latitude
_MOST_NORMALISED = 2  # of the weights' mean


def unit_of_weights(team: Team, weights: DataArray, rows: np.ndarray) -> str | None:
    """Unknown for areas as small as `area / area.sum()` or `area / area.mean()`, which keep the area's units."""
    unit = unit_of(weights) or ""
    total, count = team.total(np.array([np.nansum(rows), np.isfinite(rows).sum()]), np.add)
    if _NO_UNIT.fullmatch(unit):
        return "1"
    return None if total <= _MOST_NORMALISED * count else unit


def units_of(field: DataArray, weight: str | None, standardize: bool, time_unit: str | None) -> dict[str, str | None]:
    """Of each variable, as UDUNITS spells them, or None if they are unknown."""
    own = unit_of(field)
    area = _AREA.fullmatch(weight or "")
    root = "1" if weight == "1" else area and area[1]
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
        "fitted_weights": weight,
    }


def units_of_terms(field: DataArray, of_predictors: list[str | None]) -> list[str]:
    """Of a regression's coefficients. One that is unknown is empty."""
    return [_product((unit_of(field), 1), (unit, -1)) or "" for unit in of_predictors]


def unit_of(x: DataArray) -> str | None:
    return str(x.attrs.get("units", "")).strip() or None


def _product(*factors: tuple[str | None, int]) -> str | None:
    terms = []
    for unit, power in factors:
        if unit is None:
            return None
        if unit != "1":
            terms.append(unit if power == 1 else f"{unit}{power}" if unit.isalpha() else f"({unit}){power}")
    return " ".join(terms) or "1"
