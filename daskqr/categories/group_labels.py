"""Warnings about the labels of groups. The keys show that one is due, and only then are the labels read again."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..engine import Engine
from ..hints import Input
from ..rows import Labelled, Operand
from ..text import warn
from .coding import of_groups
from .encodings import key_of, look_alike_keys
from .scan import LabelledBlocks, scan
from .spelling import look_alikes, text_of


class _Labels(NamedTuple):
    """The label of each key that was looked for, and the first notice."""

    labels: dict[complex, str]
    notice: str = ""

    def merged(self, later: "_Labels") -> "_Labels":
        return _Labels(later.labels | self.labels, self.notice or later.notice)


def warn_of_labels(engine: Engine, groups: Input | None, keys: np.ndarray, *, has_marks: bool) -> None:
    """`keys` has those of all processes, so all of them search, or none."""
    wanted = look_alike_keys(keys)
    if not (wanted or has_marks):
        return

    def search() -> _Labels:
        vectors = of_groups(engine, groups, lambda vector: vector)
        each = [vectors] if isinstance(vectors, Operand) else vectors
        return _all(scan(engine.team, vector, [0], partial(_in_shard, wanted), _Labels.merged) for vector in each)

    found = _all(engine.team.gather(engine.team.agreed(search)))
    if found.notice:
        warn(found.notice)
    if pair := look_alikes(sorted(found.labels.values())):
        warn(f"the groups have the labels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike")


def _in_shard(wanted: list[complex], blocks: LabelledBlocks) -> _Labels:
    def in_block(column: Labelled) -> _Labels:
        texts = [text_of(column.values[i]) for i in column.used] if wanted else []
        return _Labels({key: text for text in texts if (key := key_of(text)) in wanted}, column.notice)

    return _all(in_block(block[0]) for block in blocks)


def _all(found: Iterable[_Labels | None]) -> _Labels:
    return reduce(_Labels.merged, filter(None, found), _Labels({}))
