"""Pickles of format 1, from 0.1.0, and of format 2. Each becomes an object of today's class as it is loaded."""

from typing import Any

import numpy as np

from ..categories.spelling import Spellings
from ..engine import Affine
from ..kernel import is_extended
from ..linalg.qr_uppers import qr_uppers
from ..models.fitted import FitState, engine_at
from ..models.pca.pca import PCA
from ..models.regression.design import Design, Term, recoded_state, terms_of
from ..models.regression.fit import Fit
from ..rows import Columns, listed
from ..text import warn
from .long_double import with_decoded_r


class _Attributes:
    """Stands in for an object of 0.1.0: an engine, or an affine map."""


def _as_today(saved: dict[str, Any]) -> dict[str, Any]:
    own: dict[str, Any] = {name: vars(x) if isinstance(x, _Attributes) else x for name, x in saved.items()}
    if isinstance(engine := own["_engine"], dict):
        own["_engine"] = engine_at("mpi", engine["_comm"]) if engine else "dask"
    if state := own.pop("_reduced", None):
        own["_state"] = FitState.from_plain_data(state) if isinstance(state, dict) else state
    return own


class _OldPCA:
    def __setstate__(self, saved: dict[str, Any]) -> None:
        own = _as_today(saved)
        own["_slabs"], old = own.pop("_bands", None), own["_projection"]
        columns = Columns(old["columns"], old.get("column_dim"))
        own["_projection"] = Affine(old["shift"], old["matrix"], old["offset"], old["dtype"], columns)
        if "scale" not in own:  # from 0.1.0
            own["scale"] = np.ones(len(own["mean"]), own["explained_variance"].dtype)
            own["singular_values"] = np.sqrt(own["explained_variance"]) * (own["n_rows"] - 1) ** 0.5
        _become(self, PCA, own)


class _OldFit:
    def __setstate__(self, saved: dict[str, Any]) -> None:
        own = _as_today(saved)
        if is_extended(own["_state"].summary.r.dtype):
            own["_state"] = with_decoded_r(own["_state"], own["_intercept"], own["coef"], own["residual_std"])
        if "cov" not in own:  # from 0.1.0
            own = vars(Fit(own["_state"], own["_intercept"], own["_engine"])) | own
        elif "use_t" not in own:  # from 0.2.0
            own = _with_equal_levels_joined(own | {"use_t": own["cov_type"] == "nonrobust"})
        _become(self, Fit, own)


def _become(old: object, kind: type, attributes: dict[str, object]) -> None:
    old.__class__ = kind
    vars(old).update(attributes)


def _with_equal_levels_joined(own: dict[str, Any]) -> dict[str, Any]:
    """0.2.0 took two spellings of a bin, or of a word with an accent, for two levels."""
    if (joined := _equal_levels_joined(own["_state"], own["_intercept"])) is own["_state"]:
        return own
    fit, is_robust = Fit(joined, own["_intercept"], own["_engine"]), own["cov_type"] != "nonrobust"
    if lost := [name for name in own["names"] if name not in fit.names]:
        cure = "its robust errors need a new fit" if is_robust else "they are now joined"
        warn(f"this fit of daskqr 0.2.0 took two spellings of a level for two levels, at {listed(lost)}; {cure}")
    return own if is_robust else vars(fit)


def _equal_levels_joined(state: FitState, intercept: bool) -> FitState:
    """With one level for all the spellings of each. It is named by the first that has rows."""
    seen, levels = Design.of(state, intercept).seen, state.levels or {}
    spellings = {column: Spellings([*seen[column], *each]) for column, each in levels.items()}
    terms = terms_of(state, intercept)
    joined = [Term(column, level and spellings[column].first_equal(level)) for column, level in terms]
    if joined == terms:
        return state
    staying = set(joined)
    fewer = {column: tuple(x for x in each if Term(column, x) in staying) for column, each in levels.items()}
    return recoded_state(state, joined, fewer)


STAND_INS = {"Fit": _OldFit, "PCA": _OldPCA, "Reduced": FitState, "qr_uppers": qr_uppers}
STAND_INS |= dict.fromkeys(["Affine", "DaskEngine", "MpiEngine"], _Attributes)
