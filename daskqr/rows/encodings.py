"""Levels and groups as numbers, in which form they are cut, paired and moved like any other column."""

import hashlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .levels import Labelled
from .names import column_name, listed
from .spelling import text_of

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


class Encoding(Protocol):
    """Of some columns of one operand, by position. NaN stands for what is missing."""

    @property
    def columns(self) -> Collection[int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray: ...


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
        if unseen := [text for text in dict.fromkeys(texts) if text not in code]:
            name = column_name(self.names, column)
            raise ValueError(f"column {name!r} has the level {listed(unseen, 5)}, {self.cure}")
        codes = np.full(len(labelled.values) + 1, np.nan)
        codes[used] = [code[text] for text in texts]
        return np.asarray(codes[labelled.codes])


@dataclass(frozen=True)
class Keys:
    """Each group as a complex number that every process finds by itself, so that no list of groups is needed.

    An integer is split into its halves. Any other label gives 104 bits of a hash, with a negative imaginary part.
    """

    columns = (0,)
    dtype = np.dtype(np.complex128)

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray:
        values, keys = labelled.values, np.full(len(labelled.values) + 1, np.nan, complex)
        if isinstance(values, np.ndarray) and _are_integers(values):
            keys[:-1] = _halves(values.astype(np.int64))
        else:
            used = labelled.used
            keys[used] = [_key(text_of(values[i])) for i in used]
        return np.asarray(keys[labelled.codes])


def _are_integers(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    return bool(((values == np.trunc(values)) & (abs(values.astype(float)) < 2**62)).all())


def _halves(integer: np.ndarray | int) -> np.ndarray | complex:
    return (integer >> 32) + 1j * (integer & 0xFFFFFFFF)


def _key(text: str) -> np.ndarray | complex:
    if _INTEGER.fullmatch(text):
        return _halves(int(text))
    bits = int.from_bytes(hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=13).digest())
    return complex(bits >> 52, -1 - bits % 2**52)
