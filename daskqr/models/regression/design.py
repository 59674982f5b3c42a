"""Which columns of R a regression uses. R has an indicator for every level, so that any can be the first."""

from typing import NamedTuple

import numpy as np

from ...categories.coding import LevelsByColumn
from ...hints import Names
from ...kernel import dense_r, narrowed
from ...linalg.rounding import noise_level
from ...rows import column_name
from ..fitted import FitState


class Term(NamedTuple):
    """A column of R. `column` is a's, or -1 for the intercept."""

    column: int
    level: str | None = None


def terms_of(state: FitState, intercept: bool) -> list[Term]:
    return _terms(state.levels or {}, state.summary.r.shape[1] - 1, intercept)


def _terms(levels: LevelsByColumn, count: int, intercept: bool) -> list[Term]:
    terms = [Term(-1)] * intercept
    while len(terms) < count:
        column = terms[-1].column + 1 if terms else 0
        terms += [Term(column, level) for level in levels.get(column, [None])]
    return terms


class Design(NamedTuple):
    """`used` has the positions in `terms` that get a coefficient, and `seen` the levels that some row has."""

    terms: list[Term]
    used: list[int]
    seen: LevelsByColumn
    columns: Names

    @classmethod
    def of(cls, state: FitState, intercept: bool) -> "Design":
        has_rows = np.count_nonzero(state.summary.r[:, :-1], axis=0)
        return cls.of_columns(state.columns, state.levels or {}, has_rows, intercept)

    @classmethod
    def of_columns(cls, names: Names, levels: LevelsByColumn, has_rows: np.ndarray, intercept: bool) -> "Design":
        """`has_rows` is for each term. Without an intercept, the first categorical column keeps all its levels."""
        terms = _terms(levels, len(has_rows), intercept)
        used, seen = [], {column: list[str]() for column in levels}
        for i, (column, level) in enumerate(terms):
            if level is None or (has_rows[i] and (seen[column] or not (intercept or column > min(seen)))):
                used.append(i)
            if level is not None and has_rows[i]:
                seen[column].append(level)
        return cls(terms, used, {column: tuple(each) for column, each in seen.items()}, names)

    def name(self, term: Term) -> str:
        column = "intercept" if term.column < 0 else column_name(self.columns, term.column)
        return column if term.level is None else f"{column}[{term.level}]"

    @property
    def used_terms(self) -> list[Term]:
        return [self.terms[i] for i in self.used]

    @property
    def base_levels(self) -> list[Term]:
        used = set(self.used_terms)
        return [term for column, levels in self.seen.items() if (term := Term(column, levels[0])) not in used]

    def noise_levels(self, column_dtypes: str | None, dtype: np.dtype) -> np.ndarray:
        """Of each used term, from the precision of a's columns."""
        columns = (term.column for term in self.used_terms)
        return np.array([noise_level("d" if i < 0 else column_dtypes[i] if column_dtypes else dtype) for i in columns])

    def r_of_used(self, r: np.ndarray) -> np.ndarray:
        return r if len(self.used) == len(self.terms) else dense_r(r[:, [*self.used, -1]])

    def slopes(self, coef: np.ndarray) -> np.ndarray:
        """One for each number and each level that was seen, as `predict` codes them."""
        by_term = dict(zip(self.used_terms, coef, strict=True))
        seen = {Term(column, level) for column, levels in self.seen.items() for level in levels}
        terms = [term for term in self.terms if term.column >= 0 and (term.level is None or term in seen)]
        return np.array([by_term.get(term, 0) for term in terms], coef.dtype)


def with_levels(state: FitState, intercept: bool, levels: LevelsByColumn) -> FitState:
    """With a column of zeros for each new level."""
    if levels == (state.levels or {}):
        return state
    return recoded_state(state, terms_of(state, intercept), levels)


def recoded_state(state: FitState, old: list[Term], levels: LevelsByColumn) -> FitState:
    """With these levels. `old` says which term each column of R adds to."""
    r, (positions, width) = narrowed(state.summary.r), recoded_positions(old, levels)
    np.add.at((recoded := np.zeros((len(r), width), r.dtype)).T, positions, r.T)
    return state._replace(summary=state.summary._replace(r=dense_r(recoded)), levels=levels)


def recoded_positions(old: list[Term], levels: LevelsByColumn) -> tuple[list[int], int]:
    """Where each old term, and then b, lies among the columns that these levels make; and the count of those."""
    columns = dict.fromkeys(term.column for term in old)
    new = [Term(column, level) for column in columns for level in levels.get(column, [None])]
    position = {term: i for i, term in enumerate(new)}
    return [*map(position.__getitem__, old), len(new)], len(new) + 1
