"""Levels as numbers, in which form they are cut, paired and moved like any other column."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..rows import Labelled, column_name, listed
from .spelling import Spellings, text_of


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
