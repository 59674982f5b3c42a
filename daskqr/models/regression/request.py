"""What the regressions ask of an engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from ...categories.coding import LevelsByColumn, coded_columns, keyed, with_codes
from ...engine import Engine
from ...hints import Input
from ...rows import Columns, Layout, Request, check_response


@dataclass(frozen=True)
class RegressionInput:
    """A regression's arguments, as users pass them. `keys` are by the name of their argument, and may be None."""

    a: Input
    b: Input
    weights: Input | None
    keys: Mapping[str, Input | None]

    def request(
        self, engine: Engine, intercept: bool, fitted: Columns | None = None, earlier: LevelsByColumn | None = None
    ) -> tuple[Request, LevelsByColumn]:
        """And the levels of a's categories. The rows of an `update` have the `fitted` columns and `earlier` levels."""
        check_response(self.b)
        keys = {name: keyed(engine, x, name) for name, x in self.keys.items() if x is not None}
        engine.team.require_same("which keys are passed", " and ".join(keys) or "none")
        a, levels = with_codes(engine, self.a, fitted, earlier)
        columns, reducing = coded_columns(fitted or Columns(), levels), next(iter(keys.keys() - {"groups"}), None)
        check = partial(_check, reducing)
        return Request(a, self.b, self.weights, intercept, "extended", columns, beside=keys, check=check), levels


def _check(reducing: str | None, layout: Layout) -> None:
    check_one_target(layout.n_targets)
    if reducing and layout.input_dtype.kind == "c":
        raise TypeError(f"{reducing}= takes real numbers, but a or b is complex; make the key a category of a instead")


def check_one_target(n_targets: float) -> None:
    if n_targets > 1 or n_targets == 0:
        raise ValueError(f"regress fits one response, but b has {n_targets} columns; lstsq takes several")


def check_absorb(has_absorbed: bool, absorb: Input | None) -> None:
    """For later rows of a fit."""
    if has_absorbed and absorb is None:
        raise TypeError("the fit has an intercept for each level; pass absorb=, with the level of each of these rows")
    if absorb is not None and not has_absorbed:
        raise TypeError("the fit was made without absorb; leave it out, or call regress with it on all the rows")
