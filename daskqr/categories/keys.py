"""The key of each row, for groups. No list of them is shared: every process finds a label's id by itself."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..kernel import KeyList, RowKeys
from ..rows import Labelled
from ..text import warn
from .look_alikes import look_alikes_among_many
from .spelling import END, joined_identities, text_of

_MOST_DIGITS = 18  # of an integer that is its own id
_LONG_TEXT = re.compile(f"(?<={END})[^{END}]{{200,}}")


@dataclass(frozen=True)
class Keys:
    """The encoding of a vector as `RowKeys`."""

    columns = (0,)
    dtype = RowKeys.dtype

    def numbers(self, column: int, labelled: Labelled) -> RowKeys:
        used, values = labelled.used, labelled.values
        labels = as_labels(values[used] if isinstance(values, np.ndarray) else [values[i] for i in used.tolist()])
        ids, firsts, places = np.unique(ids_of(labels), return_index=True, return_inverse=True)
        place_of_code = np.full(len(values) + 1, -1)
        place_of_code[used] = places
        keys = KeyList(ids, labels[firsts], labelled.notice, labelled.text_for)
        return RowKeys(place_of_code.take(labelled.codes), keys)


def as_labels(values: Sequence[object] | np.ndarray) -> np.ndarray:
    """In NumPy's type for them, if they are of one that it has. Text is objects."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufmM":
        return values
    values = values.tolist() if isinstance(values, np.ndarray) else values
    kind, *others = set(map(type, values)) or [int]
    if not others and (kind in (bool, int, float) or np.dtype(kind).kind in "biufmM"):
        for dtype in (kind, np.uint64):
            with suppress(OverflowError):
                return np.array(values, dtype)
    return np.fromiter(values, object, len(values))


def texts_of(labels: np.ndarray) -> list[str]:
    """As far as `joined_identities` needs them spelled."""
    if labels.dtype.kind in "iu":
        return list(map(str, labels.tolist()))
    return labels.tolist() if set(map(type, labels)) == {str} else list(map(text_of, labels))


def ids_of(labels: np.ndarray) -> np.ndarray:
    """An integer is split into its halves. Any other label is 104 bits of a hash, with a negative imaginary part."""
    ids, is_integer = np.empty(len(labels), complex), np.zeros(len(labels), bool)
    if labels.dtype.kind in "iuf":
        limit = np.int64(10**_MOST_DIGITS)
        is_integer = (labels == np.trunc(labels)) & (labels < limit) & (labels > -limit)
        ids[is_integer] = _halves(labels[is_integer].astype(np.int64))
    if not is_integer.all():
        ids[~is_integer] = _ids_of_texts(texts_of(labels[~is_integer]))
    return ids


def _halves(integers: np.ndarray) -> np.ndarray:
    return np.asarray((integers >> 32) + 1j * (integers & 0xFFFFFFFF))


def _ids_of_texts(texts: list[str]) -> np.ndarray:
    """By tabulation hashing: each byte at each position has a random number, and a text has their sum."""
    data = np.frombuffer(_encoded(_LONG_TEXT.sub(_digest, joined_identities(texts))), np.uint8)[1:]
    lengths = np.diff(np.flatnonzero(data == ord(END)), prepend=-1)  # with the END of each
    starts = np.cumsum(lengths) - lengths
    table = np.random.PCG64(0).random_raw((lengths.max() * 256, 2))
    entries = (np.arange(len(data)) - starts.repeat(lengths)) * 256 + data
    high, low = (np.add.reduceat(each.take(entries), starts) >> 12 for each in table.T)
    ids = np.asarray(high - 1j * (low + 1))
    if len(integers := np.flatnonzero(_spell_integers(data, starts, lengths - 1))):
        ids[integers] = _halves(np.array(list(map(texts.__getitem__, integers)), np.int64))
    return ids


def _spell_integers(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """As Python does, so that "7" is 7 and "07" is not."""
    digits = np.add.reduceat((data >= ord("0")) & (data <= ord("9")), starts, dtype=int)
    signs = data[starts] == ord("-")
    is_padded = (data[starts + signs] == ord("0")) & (lengths > 1)
    return np.asarray((digits + signs == lengths) & (digits > 0) & (digits <= _MOST_DIGITS) & ~is_padded)


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _digest(found: re.Match[str]) -> str:
    return "#" + hashlib.blake2b(_encoded(found[0]), digest_size=16).hexdigest()


def warn_of_labels(keys: KeyList, what: str = "groups") -> None:
    if keys.notice:
        warn(keys.notice)
    if (keys.ids.imag < 0).any() and (pair := look_alikes_among_many(texts_of(keys.labels))):
        warn(f"the {what} have the labels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike")
