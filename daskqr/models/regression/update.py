"""Adding rows to what a fit keeps."""

from ...categories.coding import LevelsByColumn
from ...engine import Engine
from ...hints import Input
from ...rows import Columns
from ..fitted import FitState
from .absorbed import Absorbed
from .design import terms_of, with_levels
from .request import RegressionInput, check_absorb, check_one_target


def with_more_rows(
    engine: Engine, old: FitState, intercept: bool, absorbed: Absorbed | None, *rows: Input | None
) -> tuple[FitState, Absorbed | None]:
    """`rows` are a, b, the weights and the absorbed levels."""
    new, more = engine.run(_more_rows, *rows, absorbed is not None, intercept, old.fitted_columns, old.levels or {})
    check_one_target(new.summary.n_targets)
    state = with_levels(old, intercept, new.levels or {}).with_rows(new, other_columns=1 + intercept)
    if absorbed is None or more is None:
        return state, None
    both = Absorbed(absorbed.recoded(terms_of(old, intercept)[1:], new.levels or {}).found.merged(more.found))
    both.warn_of_levels()
    return state._replace(summary=both.summary()), both


def _more_rows(
    engine: Engine,
    a: Input,
    b: Input,
    weights: Input | None,
    absorb: Input | None,
    has_absorbed: bool,
    intercept: bool,
    fitted: Columns,
    earlier: LevelsByColumn,
) -> tuple[FitState, Absorbed | None]:
    """The ranks compare the arguments that hold no rows."""
    check_absorb(has_absorbed, absorb)
    given = RegressionInput(a, b, weights, {"absorb": absorb})
    request, levels = given.request(engine, intercept and not has_absorbed, fitted, earlier)
    if has_absorbed:
        return Absorbed.of(engine, engine.one_pass(request), levels)
    return FitState.of(engine.reduce(request, now=True), levels), None
