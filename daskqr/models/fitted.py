"""What a fitted model keeps of its rows and its engine, and its pickle of numbers, text and NumPy arrays."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine import Affine, Engine, Reduction
from ..hints import Comm, Names
from ..kernel import Summary, as_portable, from_portable, merge_summaries
from ..linalg.rounding import noise_level
from ..methods import load
from ..rows import Columns
from ..version import __version__

FORMAT = 4  # it adds to 3. Those before that have no number; see `old_pickles`


def engine_at(home: str, comm: Comm | None = None) -> Engine:
    """By name, so that loading a result imports neither Dask nor MPI, and using it only its own engine."""
    return load("DaskEngine", "graph.engine")() if home == "dask" else load("restored", "mpi.engine")(home, comm)


def without_format(saved: dict[str, Any]) -> dict[str, Any]:
    if saved.get("_format", FORMAT) not in (3, FORMAT):
        raise ValueError(
            f"this pickle has format {saved['_format']!r}, but daskqr {__version__} reads those up to {FORMAT}; "
            "load it with the release that saved it, or a later one"
        )
    return {name: value for name, value in saved.items() if name != "_format"}


class FitState(NamedTuple):
    """R of [1 a b] in double precision or more, with the column names and dtype of a. More rows can be added to it."""

    summary: Summary
    columns: Names
    dtype: np.dtype
    column_dtypes: str | None = None  # where they may differ from `dtype`
    column_dim: Hashable = None
    levels: dict[int, tuple[str, ...]] | None = None  # of the columns of a that R has indicators for

    @classmethod
    def of(cls, reduction: Reduction, levels: dict[int, tuple[str, ...]] | None = None) -> "FitState":
        layout = reduction.layout
        return cls(reduction.computed, layout.names, layout.dtype, layout.column_dtypes, layout.dim, levels)

    @property
    def fitted_columns(self) -> Columns:
        return Columns(self.columns, self.column_dim)

    def as_plain_data(self) -> dict[str, object]:
        r, rest = as_portable(self.summary.r)
        return self._asdict() | {"summary": self.summary._replace(r=r)._asdict(), "rest_of_r": rest}

    @classmethod
    def from_plain_data(cls, data: dict[str, Any]) -> "FitState":
        summary = Summary(**data["summary"])
        summary = summary._replace(r=from_portable(summary.r, data.get("rest_of_r")))
        return cls(summary, *(data[name] for name in cls._fields[1:]))

    def with_rows(self, new: "FitState", *, other_columns: int) -> "FitState":
        """The state of both. `other_columns` of R are not a's."""
        widths = [each.summary.r.shape[1] - other_columns for each in (new, self)]
        if widths[0] != widths[1]:
            raise ValueError("a has {} columns, but the fit was made with {}".format(*widths))
        dtype = np.promote_types(self.summary.r.dtype, new.summary.r.dtype)
        summary = merge_summaries(*(each.summary._replace(r=each.summary.r.astype(dtype)) for each in (self, new)))
        count = widths[0] - sum(len(each) - 1 for each in (self.levels or {}).values())
        by_column = zip(*(each.column_dtypes or each.dtype.char * count for each in (self, new)), strict=True)
        coarsest = "".join(max(pair, key=noise_level) for pair in by_column)
        return self._replace(summary=summary, dtype=np.promote_types(self.dtype, new.dtype), column_dtypes=coarsest)


class Fitted:
    """`_engine` is the one that made it, or once it has been pickled, that engine's `home`."""

    _engine: Engine | str

    def _own_engine(self) -> Engine:
        return engine_at(self._engine) if isinstance(self._engine, str) else self._engine

    def _engine_on(self, comm: Comm | None) -> Engine:
        return self._own_engine() if comm is None else engine_at("mpi", comm)

    def __getstate__(self) -> dict[str, object]:
        saved = dict(vars(self), _format=FORMAT, _engine=getattr(self._engine, "home", self._engine))
        if state := vars(self).get("_state"):
            saved["_state"] = state.as_plain_data()
        if projection := vars(self).get("_projection"):
            saved["_projection"] = vars(projection) | {"columns": projection.columns._asdict()}
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(without_format(saved))
        if state := saved.get("_state"):
            vars(self)["_state"] = FitState.from_plain_data(state)
        if projection := saved.get("_projection"):
            vars(self)["_projection"] = Affine(**projection | {"columns": Columns(**projection["columns"])})

    def __copy__(self) -> Self:
        """A copy keeps the communicator, which a pickle cannot."""
        vars(twin := object.__new__(type(self))).update(vars(self))
        return twin
