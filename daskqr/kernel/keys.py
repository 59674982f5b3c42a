"""The keys of some rows. `categories/keys.py` makes them from what users pass."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, cast

import numpy as np

# The operands that have a key for each row, by the name of their argument.
KEY_OPERANDS = ("groups", "by", "absorb")


class KeyList(NamedTuple):
    """Distinct keys. `ids` are complex numbers that every process finds by itself, in ascending order.

    `labels` has the first value that was seen for each. `notice` and `text_for` are as in `rows.Labelled`.
    """

    ids: np.ndarray = np.empty(0, complex)
    labels: np.ndarray = np.empty(0, int)
    notice: str = ""
    text_for: Literal["", "numbers", "times"] = ""

    def take(self, places: np.ndarray) -> "KeyList":
        return self._replace(ids=self.ids[places], labels=self.labels[places])


def united(lists: Sequence[KeyList]) -> tuple[KeyList, list[np.ndarray]]:
    """All their keys, and where those of each list lie among them."""
    both = lists[0]._replace(notice=max(x.notice for x in lists), text_for=max(x.text_for for x in lists))
    if all(np.array_equal(each.ids, lists[0].ids) for each in lists[1:]):
        return both, [np.arange(len(both.ids))] * len(lists)
    all_ids = np.concatenate([each.ids for each in lists])
    ids, firsts, places = np.unique(all_ids, return_index=True, return_inverse=True)
    labels = [each.labels for each in lists if len(each.labels)]
    if len({each.dtype for each in labels}) > 1:  # NumPy's common type might round them
        labels = [np.fromiter(each, object) for each in labels]
    ends = np.cumsum([len(each.ids) for each in lists])
    return both._replace(ids=ids, labels=np.concatenate(labels)[firsts]), np.split(places, ends[:-1])


@dataclass(frozen=True)
class RowKeys:
    """Row i has the key at `places[i]`, or -1 if it is missing. Some keys may have no row.

    It is cut and joined like a vector, so it is paired with the rows and moved as their other columns are.
    """

    places: np.ndarray
    keys: KeyList

    ndim, dtype = 1, np.dtype(complex)

    @classmethod
    def joined(cls, chunks: Iterable["RowKeys | np.ndarray"]) -> "RowKeys":
        """An array stands for a chunk without rows."""
        filled = [cast(RowKeys, chunk) for chunk in chunks if isinstance(chunk, RowKeys) or len(chunk)]
        if len(filled) < 2:
            return filled[0] if filled else cls(np.empty(0, np.int64), KeyList())
        keys, moved = united([chunk.keys for chunk in filled])
        places = [np.append(new, -1)[chunk.places] for chunk, new in zip(filled, moved, strict=True)]
        return cls(np.concatenate(places), keys)

    def in_use(self) -> tuple["RowKeys", np.ndarray]:
        """Without the keys that have no row, and the count of rows of each other. None may be missing."""
        sizes = np.bincount(self.places, minlength=len(self.keys.ids))
        if sizes.all():
            return self, sizes
        used = np.flatnonzero(sizes)
        return RowKeys((np.cumsum(sizes > 0) - 1)[self.places], self.keys.take(used)), sizes[used]

    @property
    def shape(self) -> tuple[int]:
        return (len(self.places),)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | np.ndarray | tuple[slice]) -> "RowKeys":
        return replace(self, places=self.places[rows])

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.places.nbytes + self.keys.ids.nbytes + self.keys.labels.nbytes

    def __array_function__(
        self, function: Callable[..., object], types: object, arguments: Sequence[Iterable["RowKeys"]], options: object
    ) -> "RowKeys":
        return self.joined(arguments[0]) if function is np.concatenate else NotImplemented
