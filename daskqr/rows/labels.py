"""Noticing that operands have the same row labels in another order. Rows are still paired by position."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..hints import Index
from ..text import warn

_MODULUS = 2**64


class Fingerprint(NamedTuple):
    """Of a run of labels: `content` ignores their order, and `order` does not. Cutting the run changes neither."""

    n_rows: int = 0
    content: int = 0
    order: int = 0


def fingerprint(labels: Index) -> Fingerprint:
    """Labels that pandas would align have one fingerprint, whatever their dtype or the order of their levels."""
    from pandas.util import hash_array

    levels = (hash_array(_comparable(labels.get_level_values(i)), categorize=False) for i in range(labels.nlevels))
    by_name = sorted(zip(map(str, labels.names), levels, strict=True), key=lambda level: level[0])
    hashes = functools.reduce(lambda first, second: hash_array(first) + second, (each for _, each in by_name))
    return Fingerprint(len(hashes), int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64)))


def _comparable(level: Index) -> np.ndarray:
    if getattr(level, "tz", None) is not None:
        level = level.tz_convert(None)
    values = np.asarray(level)
    if values.dtype.kind in "mM":
        return values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
    if values.dtype.kind == "f":  # each run of labels must be hashed alike, so this goes value by value
        whole = (abs(values) < 2**62) & (values == np.trunc(values))
        return np.where(whole, np.where(whole, values, 0).astype(np.int64), values.astype(np.float64).view(np.int64))
    return values.astype(np.int64) if values.dtype.kind in "biu" else values


def joined(runs: Iterable[Fingerprint]) -> Fingerprint:
    n_rows = content = order = 0
    for run in runs:
        n_rows, content, order = n_rows + run.n_rows, content + run.content, order + run.order + n_rows * run.content
    return Fingerprint(n_rows, content % _MODULUS, order % _MODULUS)


def is_reordered(first: Fingerprint, second: Fingerprint) -> bool:
    return first[:2] == second[:2] and first.order != second.order


def warn_of_other_orders(indexes: Mapping[str, Index]) -> None:
    """Of those that have the labels of a's in another order. Equal ones, which are the rule, are not hashed."""
    if (first := indexes.get("a")) is None:
        return
    for name, index in indexes.items():
        if not first.equals(index) and is_reordered(fingerprint(first), fingerprint(index)):
            warn_reordered(name)


def warn_reordered(name: str) -> None:
    warn(reordering_message(name))


def reordering_message(name: str) -> str:
    return (
        f"the index of {name} has the labels of a's index in another order, but rows are paired by position. To pair "
        f"them by label, align {name} to a first, as with {name}.loc[a.index]; to keep this pairing, pass its values"
    )
