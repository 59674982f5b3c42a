"""From `cv` and `groups`, as scikit-learn takes them, to the rows of each fold."""

from collections.abc import Iterable, Sized
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn import model_selection

from ..categories.coding import keyed
from ..engine import Engine, Passes
from ..hints import Input
from ..models.ridge.folds import Assigned, Runs, Split, all_targets
from ..rows import Request, libraries_of, paired
from ..rows.kinds.daskqr import is_from_files
from .inputs import computed, warn_of_labels

# These know nothing of a row but its place, so it does no harm if Dask shuffles the rows anew for each pass.
_BY_PLACE_NAMES = ("KFold", "LeaveOneOut", "LeavePOut", "RepeatedKFold", "ShuffleSplit", "TimeSeriesSplit")
_BY_PLACE = [getattr(model_selection, name) for name in _BY_PLACE_NAMES]


def paired_groups(engine: Engine, request: Request, cv: object, groups: Input | None) -> object:
    """The groups, in memory. Splits that go by more than a row's place need all operands in one lasting order."""
    if cv is None or isinstance(cv, Integral) or type(cv) in _BY_PLACE:
        return None
    if is_from_files(groups):
        raise TypeError("a splitter needs all its groups in memory; read that column with pandas, and pass it")
    lazy: dict[str, Input | None] = {name: x for name, x in request.arguments.items() if "dask" in libraries_of(x)}
    if "dask" in libraries_of(groups):
        lazy["groups"] = keyed(engine, groups)
    engine.team.agreed(lambda: paired(lazy, fitted=request.columns, alone=False))
    warn_of_labels(a=request.a, groups=(in_memory := computed(groups)))
    return in_memory


def folds_and_splits(
    engine: Engine, passes: Passes, cv: object, y: object, groups: object
) -> tuple[Runs | Assigned, list[Split]]:
    m = passes.count()
    if isinstance(cv, Integral):
        if m < int(cv):
            raise ValueError(f"cv is {cv}, but there are only n_samples={m} rows; use fewer folds")
        return Runs(int(cv), m), []
    whole_y = _whole_y(engine, passes, y, m) if _may_read_y(cv) else None

    def sorted_out() -> tuple[Assigned, list[Split]]:
        if isinstance(groups, Sized) and len(groups) != m:
            raise ValueError(f"groups has {len(groups)} rows, but X has {m}; on MPI, pass those of all ranks, in order")
        return _sorted_out(model_selection.check_cv(cv).split(np.empty((m, 0)), whole_y, groups), m)

    return engine.team.once(sorted_out)


def _whole_y(engine: Engine, passes: Passes, y: object, m: int) -> np.ndarray:
    """It takes a pass over X too, unless y is all here."""
    if isinstance(y, np.ndarray) and not engine.team.is_shared:
        return y
    return all_targets(passes).reshape(m, *(passes.layout.b_row or ()))


def _may_read_y(cv: object) -> bool:
    """Of scikit-learn's own splitters, only the stratified ones do."""
    kind = type(cv)
    return hasattr(cv, "split") and ("Stratified" in kind.__name__ or not kind.__module__.startswith("sklearn."))


def _sorted_out(splits: Iterable[tuple[ArrayLike, ArrayLike]], m: int) -> tuple[Assigned, list[Split]]:
    """The splits whose folds lie apart and that train on all other rows, which can share a pass; and the rest."""
    folds, count, others = np.full(m, -1, np.int32), 0, []
    for split in splits:
        training, test = (_row_numbers(rows, m) for rows in split)
        if (np.bincount(np.concatenate([training, test]), minlength=m) == 1).all() and (folds[test] < 0).all():
            folds[test], count = count, count + 1
        else:
            others.append(Split(np.sort(training), np.sort(test)))
    if not count and not others:
        raise ValueError("cv gives no splits; if it is a generator that is used up, pass a list")
    return Assigned(count, folds), others


def _row_numbers(rows: ArrayLike, m: int) -> np.ndarray:
    """From a mask, or from numbers that may count from the end."""
    picks = np.asarray(rows)
    if picks.dtype == bool and picks.shape == (m,):
        return np.flatnonzero(picks)
    if picks.ndim != 1 or (picks.size and (picks.dtype.kind not in "iu" or not -m <= picks.min() <= picks.max() < m)):
        raise ValueError(f"cv must pick rows by a mask or by numbers under {m}, which is how many X has")
    return picks.astype(np.intp) % m
