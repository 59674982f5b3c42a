"""The verbs on MPI: each rank is a serial engine, and these steps join them."""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..kernel.local_r import Summary, merge_rs, summarize
from ..kernel.targets import is_carried
from ..rows.blocks import LocalRows
from ..rows.limits import check_width, max_r_gib
from ..rows.request import Layout, Request
from ..rows.sharded import Share
from ..solve.serial import SerialEngine
from ..solve.serial_q import Tree
from .agreement import Call
from .runtime import load_mpi
from .tree import RankTree, merge_upward, reduce_triangles

T = TypeVar("T")

_OWN_TO_EACH_RANK = ("a", "field", "b", "against", "weights", "groups", "reread", "q", "z", "seed")
_LOST = object()  # stands for a communicator that a pickle could not hold


@functools.cache
def _defaults(method: Callable[..., Any]) -> dict[str, Any]:
    return {each.name: each.default for each in list(inspect.signature(method).parameters.values())[1:]}


class MpiEngine(SerialEngine):
    call: Call
    is_shared = True

    def __init__(self, comm: Any) -> None:
        self._comm = comm

    @property
    def home(self) -> str:  # type: ignore[override]
        if self._comm is None or self._comm == load_mpi().COMM_WORLD:
            return "mpi"
        return "mpi-self" if self._comm == load_mpi().COMM_SELF else "mpi-split"

    def _own_comm(self) -> Any:
        if self._comm is _LOST and load_mpi().COMM_WORLD.Get_size() > 1:
            raise ValueError(
                "this result was made on a communicator that its pickle could not hold; pass comm= to update, "
                "and give predict or transform this rank's rows as an array"
            )
        return None if self._comm is _LOST else self._comm

    def run(self, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """The ranks compare the method's options, and hear of an error in its checks, along with its rows."""
        engine = copy.copy(self)
        engine.call = call = Call(method.__name__.strip("_"), self._own_comm())
        with call.until_rows_are_agreed():
            defaults = _defaults(method)
            for name, value in (defaults | dict(zip(defaults, arguments, strict=False)) | options).items():
                if name not in _OWN_TO_EACH_RANK:
                    call.note(name, bool(value) if isinstance(defaults[name], bool) else value)
            return method(engine, *arguments, **options)

    def share(self) -> Share:
        comm = load_mpi().COMM_WORLD if self._own_comm() is None else self._comm
        return Share(comm.Get_rank(), comm.Get_size(), self._gathered)

    def _gathered(self, work: Callable[[], list[Any]]) -> list[Any]:
        return [item for items in self.call.comm.allgather(self.call.agreed(work)) for item in items]

    def rows(self, request: Request, *, whole: bool = True, outline: Any = None) -> LocalRows:
        rows = LocalRows(request, whole=whole, progress=self.hooks.progress, outline=outline)
        self.call.b_name = request.b_name
        # A rank that opened other files would still read only its share of them.
        self.call.options["the files and columns from open_matrix"] = str(rows.sources or "none")
        return rows.take(self.share()) if rows.sources else rows

    def read(self, rows: LocalRows, work: Callable[[], Summary | None]) -> tuple[Summary, Layout, Summary]:
        def counted() -> Summary | None:
            local = work()
            self.call.layout = rows.layout
            self.call.counts = [local.n_rows, local.n_skipped, *rows.label_tally()] if local else []
            return local

        local = self.call.agreed(counted, rows=True)
        if (layout := self.call.layout) is None:
            raise ValueError("no rank has a block, so the column count is unknown; pass an array of shape (0, n)")
        local = local or summarize([rows.empty_block(layout)])
        assert local is not None
        n_rows, n_skipped, *tally = self.call.counts
        rows.warn_of_tally(tally)
        return local, layout, local._replace(n_rows=n_rows, n_skipped=n_skipped)

    def merged(self, local: Summary, n_rows: int) -> np.ndarray:
        r, n_targets = local.r, local.n_targets
        if n_rows >= r.shape[1] and not is_carried(r.shape[1], n_targets):  # only then is R a whole triangle
            return np.asarray(reduce_triangles(self.call, r))
        check_width(n_rows, r.shape[1], r.dtype, max_r_gib(), n_targets)
        return merge_upward(self.call, r, functools.partial(merge_rs, n_targets=n_targets))

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Tree]:
        check_width(n_rows, r.shape[1], r.dtype, max_r_gib())
        tree = RankTree(self.call)
        return merge_upward(self.call, r, tree.merge), tree

    def first_ones(self, z: np.ndarray) -> np.ndarray:
        first: np.ndarray = self.call.objects.bcast(z)
        self.agreed(lambda: _check_same(z, first))
        return first

    def rows_before(self, own: int) -> int:
        return int(self.call.comm.exscan(own) or 0)

    def agreed(self, work: Callable[[], T], *, rows: bool = False) -> T:
        return self.call.agreed(work, rows=rows)

    def summon(self) -> None:
        self.call.agreed(lambda: None, summons=True)

    def compare(self, what: str, value: str) -> None:
        self.call.options[what] = value

    def gathered(self, value: T) -> list[T]:
        return list(self.call.objects.allgather(value))

    def total(self, own: T, merge: Callable[[T, T], T]) -> T:
        merged: T = self.call.comm.allreduce(own, op=merge)
        return merged

    def once(self, work: Callable[[], T]) -> T:
        return Call("once", self._own_comm()).on_first_rank(work)

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        Call("each", self._own_comm()).agreed(lambda: list(map(work, self.share().of(items))))


def _check_same(z: np.ndarray, first: np.ndarray) -> None:
    """Unlike CPUs may have rounded it differently."""
    if (z.shape, z.dtype) != (first.shape, first.dtype):
        raise ValueError(f"z is {z.dtype} of shape {z.shape}, but rank 0's is {first.dtype} of shape {first.shape}")
    if (abs(z - first) > np.finfo(z.dtype).eps ** 0.5 * abs(first).max(axis=0, initial=0)).any():
        raise ValueError("z differs from rank 0's; it must be the same on every rank, so broadcast it")


def restored(home: str, comm: Any) -> MpiEngine:
    if comm is None and home != "mpi":
        comm = load_mpi().COMM_SELF if home == "mpi-self" else _LOST
    return MpiEngine(comm)
