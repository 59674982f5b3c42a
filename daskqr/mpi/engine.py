"""The verbs on MPI: each rank is a serial engine, and these steps join them."""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..kernel.local_q import StackQ, stack_qr
from ..kernel.local_r import Summary, summarize
from ..kernel.uppers import merge_triangles
from ..rows.blocks import LocalRows, warn_of_tally
from ..rows.request import Layout, Request
from ..rows.sharded import Share
from ..solve.serial import SerialEngine
from .agreement import Call
from .runtime import load_mpi
from .tree import hand_down, merge_upward, reduce_triangles

T = TypeVar("T")

_OWN_TO_EACH_RANK = ("a", "b", "weights", "reread")
_LOST = object()  # stands for a communicator that a pickle could not hold


@functools.cache
def _defaults(method: Callable[..., Any]) -> dict[str, Any]:
    return {each.name: each.default for each in list(inspect.signature(method).parameters.values())[1:]}


class MpiEngine(SerialEngine):
    call: Call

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

    def rows(self, request: Request, *, whole: bool = True) -> LocalRows:
        rows = LocalRows(request, whole=whole, progress=self.hooks.progress)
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
        warn_of_tally(tally)
        return local, layout, local._replace(n_rows=n_rows, n_skipped=n_skipped)

    def merged(self, r: np.ndarray, n_rows: int) -> np.ndarray:
        if n_rows < r.shape[1]:  # a packed triangle has n rows
            return merge_upward(self.call, r, n_rows, merge_triangles)
        return np.asarray(reduce_triangles(self.call, r))

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Our own tree, since an MPI reduction would throw the Householder factors away."""
        nodes: list[StackQ] = []

        def merge(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            node, merged = stack_qr([first, second])
            nodes.append(node)
            return merged

        return merge_upward(self.call, r, n_rows, merge), functools.partial(hand_down, self.call, nodes)

    def rows_before(self, own: int) -> int:
        return int(self.call.comm.exscan(own) or 0)

    def agreed(self, work: Callable[[], T]) -> T:
        return self.call.agreed(work)

    def once(self, work: Callable[[], T]) -> T:
        return Call("once", self._own_comm()).on_first_rank(work)

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        Call("each", self._own_comm()).agreed(lambda: list(map(work, self.share().of(items))))


def restored(home: str, comm: Any) -> MpiEngine:
    if comm is None and home != "mpi":
        comm = load_mpi().COMM_SELF if home == "mpi-self" else _LOST
    return MpiEngine(comm)
