"""pandas' bins and periods as Arrow and polars hold them: pairs of edges, and counts of periods since 1970."""

import importlib.util
import json

import numpy as np

from .labelled import Respelled

_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}


def as_in_pandas(stored: list[object] | np.ndarray, extension: str, metadata: str | bytes) -> list[object] | np.ndarray:
    """The stored values of an extension type, as pandas spells them. Those of other types stay as they are."""
    if extension == "pandas.interval":
        brackets = _BRACKETS[json.loads(metadata)["closed"]]
        return [_bin(edges, brackets) if isinstance(edges, dict) else None for edges in stored]
    if extension == "pandas.period" and importlib.util.find_spec("pandas"):  # only pandas knows its calendars
        import pandas as pd

        frequency = json.loads(metadata)["freq"]
        return [None if count is None else pd.Period(ordinal=count, freq=frequency) for count in stored]
    return stored


def _bin(edges: dict[str, object], brackets: str) -> str | None:
    if edges["left"] is None:
        return None
    return Respelled.of(f"{brackets[0]}{edges['left']}, {edges['right']}{brackets[1]}", str(edges))
