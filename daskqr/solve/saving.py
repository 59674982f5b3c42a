"""Results that pickle as plain data: numbers, text, NumPy arrays, and the name of their engine."""

import importlib
from typing import Any

from ..kernel.local_r import Summary
from .affine import Affine
from .engine import Engine, Reduced


def engine_at(home: str, comm: Any = None) -> Engine:
    """By name, so that loading a result imports neither Dask nor MPI, and using it only its own engine."""
    package = "graph" if home == "dask" else "mpi"
    engine: Engine = importlib.import_module(f"..{package}.engine", __package__).restored(home, comm)
    return engine


class Result:
    """`_engine` is the one that made it, or once it has been pickled, that engine's `home`."""

    _engine: Engine | str

    def _own_engine(self) -> Engine:
        return engine_at(self._engine) if isinstance(self._engine, str) else self._engine

    def _engine_on(self, comm: Any) -> Engine:
        return self._own_engine() if comm is None else engine_at("mpi", comm)

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(
            vars(self), _engine=self._engine if isinstance(self._engine, str) else self._engine.home
        )
        if reduced := state.get("_reduced"):
            state["_reduced"] = {**reduced._asdict(), "summary": reduced.summary._asdict()}
        if projection := state.get("_projection"):
            state["_projection"] = dict(vars(projection))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """0.1.0 pickled the objects themselves, which serve as they are."""
        vars(self).update(state)
        if isinstance(reduced := state.get("_reduced"), dict):
            self._reduced = Reduced(**{**reduced, "summary": Summary(**reduced["summary"])})
        if isinstance(projection := state.get("_projection"), dict):
            self._projection = Affine(**projection)

    def __copy__(self) -> "Result":
        """A copy keeps the communicator, which a pickle cannot."""
        vars(twin := object.__new__(type(self))).update(vars(self))
        return twin
