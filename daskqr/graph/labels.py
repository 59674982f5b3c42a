"""Comparing the row labels of Dask dataframes, in the pass that reads their numbers."""

from functools import partial

import dask.array as da

from ..hints import Small, T
from ..rows import Operand, Operands, warn_if_reordered
from ..rows.labels import Fingerprint, fingerprint, is_reordered, joined, reordering_message
from .tasks import gathered, single_task, warn_from_task


def reordered_operands(given: Operands) -> da.Array | None:
    """One task, which lists the operands that have a's labels in another order. None if no lazy one can."""
    labelled = {name: x for name, x in given.items() if x.has_row_labels}
    if "a" not in labelled or len(labelled) < 2 or all(x.lazy_labels is None for x in labelled.values()):
        return None
    # Two sets of labels that are both in memory have been compared already.
    names = [
        name for name, x in labelled.items() if name == "a" or x.row_labels is None or given["a"].row_labels is None
    ]
    return single_task(partial(_reordered, names), *(_fingerprint_of(labelled[name]) for name in names))


def _fingerprint_of(x: Operand) -> Small[Fingerprint]:
    return fingerprint(x.row_labels) if x.lazy_labels is None else gathered(joined, x.lazy_labels)


def _reordered(names: list[str], *prints: Fingerprint) -> list[str]:
    return [name for name, each in zip(names, prints, strict=True) if is_reordered(prints[0], each)]


def with_label_warnings(result: da.Array, given: Operands) -> da.Array:
    """Warns now of labels in memory. For lazy ones, each chunk of `result` then warns as it is computed."""
    warn_if_reordered(given)
    if (reordered := reordered_operands(given)) is None:
        return result
    index = "ij"[: result.ndim]
    return da.blockwise(_warned, index, result, index, reordered, "k", meta=result._meta, align_arrays=False)


def _warned(result: T, reordered: list[list[str]]) -> T:
    for name in reordered[0]:
        warn_from_task(reordering_message(name))
    return result
