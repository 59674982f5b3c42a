"""Noticing that operands have the same row labels in another order. Rows are still paired by position."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .notices import warn

_MODULUS = 2**64


class Fingerprint(NamedTuple):
    """Of a run of labels: `content` ignores their order, and `order` does not. Cutting the run changes neither."""

    n_rows: int = 0
    content: int = 0
    order: int = 0


def fingerprint(labels: Any) -> Fingerprint:
    import pandas as pd

    hashes = pd.util.hash_pandas_object(labels, categorize=False).to_numpy()
    return Fingerprint(len(hashes), int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64)))


def joined(runs: Iterable[Fingerprint]) -> Fingerprint:
    n_rows = content = order = 0
    for run in runs:
        n_rows, content, order = n_rows + run.n_rows, content + run.content, order + run.order + n_rows * run.content
    return Fingerprint(n_rows, content % _MODULUS, order % _MODULUS)


def is_reordered(first: Fingerprint, second: Fingerprint) -> bool:
    return first[:2] == second[:2] and first.order != second.order


def warn_reordered(name: str) -> None:
    warn(reordering_message(name))


def reordering_message(name: str) -> str:
    return (
        f"the index of {name} has the labels of a's index in another order, but rows are paired by position. To pair "
        f"them by label, align {name} to a first, as with {name}.loc[a.index]; to keep this pairing, pass its values"
    )
