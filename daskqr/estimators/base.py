"""What the estimators share. Each is also its namesake in scikit-learn, from which it has its parameters."""

import inspect
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import validate_data

from ..engine import Affine, Engine, SerialEngine
from ..hints import Array, Comm, Input, Names
from ..kernel import Summary
from ..models.fitted import FORMAT, FitState, without_format
from ..rows import Columns, Layout, Request, is_stream, libraries_of, recognise
from ..rows.kinds.daskqr import is_from_files
from .inputs import checked_follower, engine_for, is_checked, is_plain, rows_of_weight, with_labels

_NO_WEIGHT = "there is no row with a weight above zero; pass some"


class FitOptions(NamedTuple):
    """With `more` the rows join earlier ones, and `exact` lets others follow. `groups` is for a splitter."""

    more: bool
    exact: bool
    groups: Input | None


class Estimator:
    """`_honoured` has the parameters that may take any value, and `_limited` the values that others may take.

    Those `_without_effect` only choose how scikit-learn reaches the answer, so they too may take any value.
    Any other parameter, such as one that a later scikit-learn adds, must keep its default. `_rows` is the
    FitState of all rows so far, as plain data.
    """

    _namesake: ClassVar[type]
    _honoured: ClassVar[tuple[str, ...]]
    _without_effect: ClassVar[tuple[str, ...]] = ()
    _limited: ClassVar[dict[str, tuple[Any, ...]]] = {}
    _fewest_rows = 1
    _rows: tuple[Any, ...] | None = None
    _columns: tuple[Names, Hashable] = (None, None)
    _targets: Names = None
    n_features_in_: int

    def _fit(self, engine: Engine, request: Request, options: FitOptions) -> FitState:
        """Sets the fitted attributes."""
        raise NotImplementedError

    def _fitted(
        self,
        a: Input,
        b: Input | None,
        weights: Input | None,
        comm: Comm | None,
        *,
        partial: bool = False,
        groups: Input | None = None,
    ) -> Self:
        engine_for(a, b, weights, comm=comm).run(
            _fit, self, a, b, weights, partial, partial and self.__sklearn_is_fitted__(), groups
        )
        return self

    def __getstate__(self) -> dict[str, object]:
        return {**cast(dict[str, object], super().__getstate__()), "_format": FORMAT}

    def __setstate__(self, saved: dict[str, object]) -> None:
        super().__setstate__(without_format(saved))  # type: ignore[misc]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_") or hasattr(self, "components_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.sparse, tags.array_api_support = True, False
        return tags

    def _check_parameters(self) -> None:
        self._validate_params()  # type: ignore[attr-defined]
        defaults = {name: (each.default,) for name, each in inspect.signature(self._namesake).parameters.items()}
        for name, choices in (defaults | self._limited).items():
            value, is_free = getattr(self, name), name in self._honoured + self._without_effect
            if not is_free and not any(np.array_equal(value, each) for each in choices):
                raise ValueError(
                    f"daskqr's {type(self).__name__} cannot honour {name}={value!r}; pass "
                    f"{' or '.join(map(repr, choices))}, or use scikit-learn's"
                )

    def _request(self, engine: Engine, a: Input, b: Input | None, weights: Input | None, *, more: bool) -> Request:
        columns = Columns(*self._columns) if more else Columns()
        if is_checked(a, engine):
            fewest = 0 if engine.team.is_shared else 1 if more else self._fewest_rows
            options = {"accept_sparse": "csr", "ensure_all_finite": False, "ensure_min_samples": fewest}
            a = with_labels(validate_data(self, a, reset=not more, **options), a, "a")  # R shows what is not finite

        def check(layout: Layout) -> None:
            _check_real(layout)
            if (
                more
                and self._targets
                and layout.b_names != self._targets
                and set(layout.b_names or ()) == set(self._targets)
            ):
                raise ValueError(
                    f"y has its columns in another order than the fit's, {list(self._targets)}; reorder them"
                )

        of_stream = not hasattr(a, "shape")
        b = checked_follower(b, "y", engine, of_stream=of_stream)
        weights = checked_follower(rows_of_weight(weights, a), "sample_weight", engine, of_stream=of_stream)
        if isinstance(weights, np.ndarray) and not engine.team.is_shared and not more and not weights.any():
            raise ValueError(_NO_WEIGHT)
        return Request(a, b, weights, intercept=True, precision="double", columns=columns, check=check)

    def _note_columns(self, a: Input, state: FitState, width: int, *, is_checked: bool) -> None:
        if not is_checked:
            vars(self).pop("feature_names_in_", None)
            is_table = "xarray" not in libraries_of(a) and all(map(_is_name, getattr(a, "columns", ())))
            if is_table and state.columns and not (is_from_files(a) and recognise(a, "a").made_up_names):
                self.feature_names_in_ = np.array(state.columns, object)
        self._columns, self.n_features_in_ = (state.columns, state.column_dim), width

    def _all_rows(self, engine: Engine, request: Request, *, more: bool) -> tuple[FitState, Layout]:
        """R of the request's rows, and with `more` of the earlier ones too. The caller keeps it, if all goes well."""
        if more and self._rows is None:
            raise ValueError("the randomized solver keeps too little for partial_fit; fit with an exact one")
        reduction = engine.reduce(request, now=True)
        state = FitState.of(reduction)
        if more and self._rows is not None:
            old = FitState(Summary(*self._rows[0]), *self._rows[1:])
            if (counts := (state.summary.n_targets, old.summary.n_targets))[0] != counts[1]:
                raise ValueError("y has {} target(s), but the fit was made with {}".format(*counts))
            state = old.with_rows(state, other_columns=1 + old.summary.n_targets)
        check_some_weight(state.summary)
        return state, reduction.layout

    def _keep(self, state: FitState | None) -> None:
        self._rows = None if state is None else (tuple(state.summary), *state[1:4])

    def _mapped(self, a: Input, affine: Affine, *, of_features: bool = True) -> Array:
        """Lazy for lazy or on-disk input."""
        affine = self._by_name(affine) if of_features else affine
        if is_stream(a):
            return SerialEngine().map(affine, a, lazy=False)
        engine, options = engine_for(a), {"accept_sparse": "csr", "ensure_min_samples": 0}  # a rank may have none
        if is_plain(a) and of_features:
            a = with_labels(validate_data(self, a, reset=False, **options), a, "a")
        elif is_plain(a):
            a = check_array(a, **options)
        return engine.map(affine, a, lazy=False)

    def _by_name(self, affine: Affine) -> Affine:
        return replace(affine, columns=Columns(*self._columns))


def _fit(
    engine: Engine,
    estimator: Estimator,
    a: Input,
    b: Input | None,
    weights: Input | None,
    exact: bool,
    more: bool,
    groups: Input | None,
) -> None:
    estimator._check_parameters()
    request = estimator._request(engine, a, b, weights, more=more)
    state = estimator._fit(engine, request, FitOptions(more, exact, groups))
    if not more:
        learned = getattr(estimator, "coef_", None)
        width = (estimator.components_ if learned is None else learned).shape[-1]  # type: ignore[attr-defined]
        estimator._note_columns(a, state, width, is_checked=is_checked(a, engine))


def _is_name(label: object) -> bool:
    """Arrow's `columns` are the columns themselves."""
    return isinstance(label, str) or "pyarrow" in libraries_of(label)


def _check_real(layout: Layout) -> None:
    if layout.input_dtype.kind == "c":
        raise ValueError("Complex data not supported, as in scikit-learn; daskqr's functions take it")


def check_some_weight(summary: Summary) -> None:
    if not summary.n_rows:
        raise ValueError(_NO_WEIGHT)
