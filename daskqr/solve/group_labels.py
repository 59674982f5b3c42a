"""Warnings about the labels of groups. The keys show that one is due, and only then are the labels read again."""

from collections.abc import Iterable, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..rows.encodings import key_of, look_alike_keys
from ..rows.levels import Labelled
from ..rows.notices import warn
from ..rows.operand import Operand
from ..rows.sharded import Sharded
from ..rows.spelling import look_alikes, text_of
from .categories import of_groups
from .engine import Engine
from .survey import labelled_slices


class _Found(NamedTuple):
    """The label of each key that was looked for, and the first notice."""

    labels: dict[complex, str]
    notice: str = ""

    def merged(self, later: "_Found") -> "_Found":
        return _Found(later.labels | self.labels, self.notice or later.notice)


def warn_of_labels(engine: Engine, groups: object, keys: np.ndarray, *, has_marks: bool) -> None:
    """`keys` has those of all processes, so all of them search, or none."""
    wanted = look_alike_keys(keys)
    if not (wanted or has_marks):
        return

    def search() -> _Found:
        vectors = of_groups(engine, groups, lambda vector: vector)
        return _all(_search(engine, wanted, each) for each in ([vectors] if isinstance(vectors, Operand) else vectors))

    found = _all(engine.gathered(engine.agreed(search)))
    if found.notice:
        warn(found.notice)
    if pair := look_alikes(sorted(found.labels.values())):
        warn(f"the groups have the labels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike")


def _search(engine: Engine, wanted: list[complex], vector: Operand) -> _Found:
    if isinstance(vector, Sharded):
        found = engine.folded(vector.labelled_shards([0]), partial(_in_shard, wanted), _Found.merged)
    elif vector.lazy is not None:
        chunks = vector.lazy.map_blocks(partial(_in_chunk, wanted), chunks=(1,), meta=np.empty(0, object))
        found = engine.folded(chunks, None, _Found.merged)
    elif vector.on_dask:
        found = engine.folded(vector.each_partition(partial(_in_vector, wanted)), None, _Found.merged)
    else:
        found = _in_vector(wanted, vector)
    return found or _Found({})


def _in_shard(wanted: list[complex], blocks: Iterable[Mapping[int, Labelled]]) -> _Found:
    return _all(_in_labels(wanted, block[0]) for block in blocks)


def _in_chunk(wanted: list[complex], chunk: np.ndarray) -> _Found:
    return _in_labels(wanted, Labelled.of(np.asanyarray(chunk)))


def _in_vector(wanted: list[complex], vector: Operand) -> _Found:
    return _all(_in_labels(wanted, each) for each in labelled_slices(vector))


def _in_labels(wanted: list[complex], column: Labelled) -> _Found:
    texts = [text_of(column.values[i]) for i in column.used] if wanted else []
    return _Found({key: text for text in texts if (key := key_of(text)) in wanted}, column.notice)


def _all(found: Iterable[_Found]) -> _Found:
    return reduce(_Found.merged, found, _Found({}))
