"""The verbs on MPI: each rank is a serial engine, and these steps join them."""

import copy
import functools
import inspect
from collections.abc import Callable

import numpy as np

from ..engine import Merges, SerialEngine
from ..hints import Comm, Input, T
from ..kernel import KEY_OPERANDS, Summary, is_carried, is_extended, merge_rs
from ..kernel.local_r import summary_of
from ..rows import Layout, LocalRows, Request, Share, check_width, max_r_gib
from .runtime import LOST, load_mpi
from .team import Ranks
from .tree import RankMerges, merge_upward, reduce_by_qr_uppers

# The ranks compare all other arguments of a method, so one that has rows takes one of these names.
_OWN_TO_EACH_RANK = {"a", "b", "against", "weights", *KEY_OPERANDS, "field", "predictors", "found", "q", "z"}
_OWN_TO_EACH_RANK |= {"reread", "seed"}


@functools.cache
def _defaults(method: Callable[..., object]) -> dict[str, object]:
    return {each.name: each.default for each in list(inspect.signature(method).parameters.values())[1:]}


class MpiEngine(SerialEngine):
    team: Ranks

    def __init__(self, comm: Comm | None, function: str = "daskqr") -> None:
        self._comm, self.team = comm, Ranks(function, comm)

    @property
    def home(self) -> str:  # type: ignore[override]
        if self._comm is None or self._comm == load_mpi().COMM_WORLD:
            return "mpi"
        return "mpi-self" if self._comm == load_mpi().COMM_SELF else "mpi-split"

    def run(self, method: Callable[..., T], *arguments: object, **options: object) -> T:
        """The ranks compare the method's options, and hear of an error in its checks, along with its rows."""
        engine, defaults = copy.copy(self), _defaults(method)
        engine.team = Ranks(method.__name__.strip("_"), self._comm)
        with engine.team.checking():
            given = defaults | dict(zip(defaults, arguments, strict=False)) | options
            shared = {name: value for name, value in given.items() if name not in _OWN_TO_EACH_RANK}
            engine.team.note({name: bool(x) if isinstance(defaults[name], bool) else x for name, x in shared.items()})
            return method(engine, *arguments, **options)

    def rows(self, request: Request, *, whole: bool = True, outline: Input | None = None) -> LocalRows:
        rows = LocalRows(request, whole=whole, progress=self.hooks.progress, outline=outline)
        self.team.b_name = request.b_name
        # A rank that opened other files would still read only its share of them.
        self.team.require_same("the files and columns from open_matrix", str(rows.sources or "none"))
        return self.own_share(rows)

    def rows_to_map(self, rows: LocalRows) -> LocalRows:
        return rows.take(Share()) if rows.sources and self.team.is_left_alone else self.own_share(rows)

    def read(self, rows: LocalRows, work: Callable[[], Summary | None]) -> tuple[Summary, Layout, Summary]:
        def counted() -> Summary | None:
            local = work()
            self.team.layout = rows.layout
            self.team.counts = [local.n_rows, local.n_skipped, *rows.label_tally()] if local else []
            return local

        local = self.team.agreed(counted, ends_checks=True)
        if (layout := self.team.layout) is None:
            raise ValueError("no rank has a block, so the column count is unknown; pass an array of shape (0, n)")
        local = local or summary_of(rows.empty_block(layout))
        n_rows, n_skipped, *tally = self.team.counts
        rows.warn_of_tally(tally)
        return local, layout, local._replace(n_rows=n_rows, n_skipped=n_skipped)

    def merged(self, local: Summary, n_rows: int) -> np.ndarray:
        r, n_targets = local.r, local.n_targets
        is_whole_triangle = n_rows >= r.shape[1] and not is_carried(r.shape[1], n_targets)
        if is_whole_triangle and not is_extended(r.dtype):  # MPI would pass on a long double's bytes as they are
            return np.asarray(reduce_by_qr_uppers(self.team, r))
        check_width(n_rows, r.shape[1], r.dtype, max_r_gib(), n_targets)
        return merge_upward(self.team, r, functools.partial(merge_rs, n_targets=n_targets))

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Merges]:
        check_width(n_rows, r.shape[1], r.dtype, max_r_gib())
        merges = RankMerges(self.team)
        return merge_upward(self.team, r, merges.merge), merges

    def common_z(self, z: np.ndarray) -> np.ndarray:
        first: np.ndarray = self.team.objects.bcast(z)
        self.team.agreed(lambda: _check_same(z, first))
        return first


def _check_same(z: np.ndarray, first: np.ndarray) -> None:
    """Unlike CPUs may have rounded it differently."""
    if (z.shape, z.dtype) != (first.shape, first.dtype):
        raise ValueError(f"z is {z.dtype} of shape {z.shape}, but rank 0's is {first.dtype} of shape {first.shape}")
    if (abs(z - first) > np.finfo(z.dtype).eps ** 0.5 * abs(first).max(axis=0, initial=0)).any():
        raise ValueError("z differs from rank 0's; it must be the same on every rank, so broadcast it")


def restored(home: str, comm: Comm | None) -> MpiEngine:
    if comm is None and home != "mpi":
        comm = load_mpi().COMM_SELF if home == "mpi-self" else LOST
    return MpiEngine(comm)
