"""Levels and groups as numbers, in which form they are cut, paired and moved like any other column."""

import hashlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..rows import Labelled, column_name, listed
from .spelling import Spellings, identity, likeness, text_of

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_OWN_BITS, _MARK = 40, 0.5


@dataclass(frozen=True)
class Codes:
    """Each level as its position in its column's list. `cure` is for one that is not there."""

    levels: Mapping[int, Sequence[str]]
    names: Sequence[str] | None
    cure: str
    dtype = np.dtype(np.float64)

    @property
    def columns(self) -> Collection[int]:
        return self.levels.keys()

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray:
        code = {level: i for i, level in enumerate(self.levels[column])}
        labelled = labelled._replace(codes=labelled.codes.astype(np.intp, copy=False))
        used = labelled.used
        texts = [text_of(labelled.values[i]) for i in used]
        if any(text not in code for text in texts):
            texts = list(map(Spellings(code).known_as, texts))
        if unseen := [text for text in dict.fromkeys(texts) if text not in code]:
            name = column_name(self.names, column)
            guess = labelled.notice and f" ({labelled.notice})"
            raise ValueError(f"column {name!r} has the level {listed(unseen, 5)}, {self.cure}{guess}")
        codes = np.full(len(labelled.values) + 1, np.nan)
        codes[used] = [code[text] for text in texts]
        return np.asarray(codes[labelled.codes])


@dataclass(frozen=True)
class Keys:
    """Each group as a complex number that every process finds by itself, so that no list of groups is needed.

    An integer is split into its halves. Any other label gives 104 bits, with a negative imaginary part: 64 that it
    shares with labels that look like it, and 40 of a hash of its own. Where the labels come with a notice, such
    keys are marked by half a unit, so that the notice can be looked for.
    """

    columns = (0,)
    dtype = np.dtype(np.complex128)

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray:
        values, keys = labelled.values, np.full(len(labelled.values) + 1, np.nan, complex)
        if isinstance(values, np.ndarray) and _are_integers(values):
            keys[:-1] = _halves(values.astype(np.int64))
        else:
            used = labelled.used
            keys[used] = [key_of(text_of(values[i])) for i in used]
            if labelled.notice:
                keys[keys.imag < 0] += _MARK
        return np.asarray(keys[labelled.codes])


def _are_integers(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    return bool(((values == np.trunc(values)) & (abs(values.astype(float)) < 2**62)).all())


def _halves(integer: np.ndarray | int) -> np.ndarray | complex:
    return (integer >> 32) + 1j * (integer & 0xFFFFFFFF)


def key_of(text: str) -> complex:
    if _INTEGER.fullmatch(text):
        return complex(_halves(int(text)))
    like = likeness(text)
    shared = like % 2**64 if isinstance(like, int) and abs(like) < 10**19 else _hashed(str(like), 64)
    bits = shared << _OWN_BITS | _hashed(identity(text), _OWN_BITS)
    return complex(bits >> 52, -1 - bits % 2**52)


def _hashed(text: str, bits: int) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=bits // 8).digest())


def without_marks(keys: np.ndarray) -> tuple[np.ndarray, bool]:
    """The keys, and whether any had a mark."""
    marks = keys.real - np.floor(keys.real)
    return (keys - marks, True) if marks.any() else (keys, False)


def look_alike_keys(keys: np.ndarray) -> list[complex]:
    """Two of these distinct keys whose labels look alike, or none."""
    if not (is_hashed := keys.imag < 0).any():
        return []
    high, low = keys.real.astype(np.int64), np.where(is_hashed, -1 - keys.imag, keys.imag).astype(np.int64)
    shared = np.where(is_hashed, high << (52 - _OWN_BITS) | low >> _OWN_BITS, high << 32 | low)
    order = np.argsort(shared, kind="stable")
    repeats = np.flatnonzero(np.diff(shared[order]) == 0)
    return keys[order[repeats[0] :][:2]].tolist() if len(repeats) else []
