"""Keys as users get them back: their own values, ascending."""

import datetime
import re
from contextlib import suppress

import numpy as np

from ..kernel import KeyList
from ..rows import Respelled
from .keys import as_labels, texts_of
from .spelling import edges_of_bin, identity, text_of

# Looser than `spelling`'s pattern of a duration, since times of day are put in order too.
_DURATION_OR_CLOCK = re.compile(r"(?:(-?\d+) days?,? ?)?(?:(\d+):(\d\d):([\d.]+))?")


def in_order(keys: KeyList) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and the place of each. Text that stands for other values goes by those."""
    labels = as_labels(keys.labels)
    if keys.text_for:
        labels = _as_numbers(labels) if keys.text_for == "numbers" else _as_times(labels)
    is_spelled = labels.dtype == object and (
        bool(keys.text_for) or Respelled in set(map(type, labels)) or _are_bins(labels)
    )
    if not is_spelled:
        with suppress(TypeError):  # values of several types
            return labels[order := np.argsort(labels, kind="stable")], order
    texts = list(map(str, texts_of(labels)))
    try:
        ranks: list[tuple[float, str]] = [(_size_of(identity(text_of(text))), text) for text in texts]
    except (ValueError, TypeError):
        ranks = [(0, text) for text in texts]
    order = np.array(sorted(range(len(texts)), key=ranks.__getitem__), int)
    return (np.array(texts, object) if is_spelled else labels)[order], order


def _are_bins(labels: np.ndarray) -> bool:
    """As polars cuts them, which is into plain text."""
    return all(isinstance(each, str) and edges_of_bin(each) for each in labels)


def _size_of(text: str) -> float:
    """Of a number, a duration, a time of day, a moment, or a bin's left edge. Any other text raises."""
    if edges := edges_of_bin(text):
        return _size_of(edges[0])
    with suppress(ValueError):
        return float(text.replace(",", "."))
    if text and (found := _DURATION_OR_CLOCK.fullmatch(text)):
        return float(np.dot(list(map(float, found.groups("0"))), [86_400, 3600, 60, 1]))
    return (datetime.datetime.fromisoformat(text.removesuffix(" UTC")) - datetime.datetime.min).total_seconds()


def _as_numbers(labels: np.ndarray) -> np.ndarray:
    """Text as integers or floats, unless that would lose the spelling of one, such as 007."""
    texts = texts_of(labels)
    for kind in (np.int64, np.uint64, float):
        with suppress(ValueError, OverflowError):
            if list(map(text_of, numbers := np.array(texts, kind))) == texts:
                return numbers
    return labels


def _as_times(labels: np.ndarray) -> np.ndarray:
    """Those with a zone, which NumPy has no type for, are spelled in UTC."""
    texts = list(map(text_of, labels))
    return np.array(texts, object if any(text.endswith("UTC") for text in texts) else "M8")
