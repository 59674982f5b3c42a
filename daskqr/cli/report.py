"""Results for people, and for programs."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..models.pca.pca import PCA
from ..text import table

_MOST_ROWS, _MOST_COLUMNS = 20, 8


def as_json(result: Mapping[str, object]) -> str:
    """Strict JSON: NaN and infinity are null, and a complex number is {"real": x, "imag": y}."""
    return json.dumps(_plain(result), allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, complex):
        return _plain({"real": value.real, "imag": value.imag})
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shortened(rows: list[list[str]], what: str) -> str:
    """A table with a heading row, cut to one screen."""
    hidden = len(rows) - 1 - _MOST_ROWS
    return table(rows[: _MOST_ROWS + 1]) + (f"\n... and {hidden} more {what}" if hidden > 0 else "")


def describe_r(r: np.ndarray, s: np.ndarray, names: Sequence[str]) -> str:
    condition = s[0] / s[-1] if s[-1] else math.inf
    shown = r[:_MOST_COLUMNS, :_MOST_COLUMNS]
    rows = [["R", *names[:_MOST_COLUMNS]], *([str(i), *(f"{x:.6g}" for x in row)] for i, row in enumerate(shown))]
    rest = f"\n... of {r.shape[0]} x {r.shape[1]}; -o or --json gives all of it" if shown.shape != r.shape else ""
    return f"condition {condition:.3g}\n{table(rows)}{rest}"


def describe_spectrum(s: np.ndarray) -> str:
    rows = [[str(i), f"{value:.6g}", f"{value / (s[0] or 1):.3g}"] for i, value in enumerate(s, start=1)]
    return _shortened([["", "singular value", "of the largest"], *rows], "singular values")


def describe_components(pca: PCA, names: Sequence[str]) -> str:
    return _shortened(pca._table(names), "components")
