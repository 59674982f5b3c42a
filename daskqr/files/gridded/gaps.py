"""Why a field has gaps, where its files show none: a rule that hides values which nothing marks as missing."""

import numpy as np

from ...fields.grid import described_place
from ...rows import Share
from .decoding import ZERO_FILL, Rule
from .field import Field, FieldSource, open_field


def cause_of_gaps(field: Field, source: FieldSource, share: Share) -> str | None:
    """In this process's share. It reads the files again, so it is for an error's message."""
    reasons: dict[Rule, str] = {"default fill": "is what netCDF holds where nothing was written"}
    if field.hides_zeros:
        reasons["zero fill"] = ZERO_FILL
    if field.valid_ranges:
        reasons["valid range"] = f"is outside the variable's valid range, {' or '.join(field.valid_ranges)}"
    for rule, reason in reasons.items():
        hidden = open_field(source, share, rule).values.where(field.values.isnull())
        # A cell that has no other values is land, and no gap.
        example = hidden.real.fillna(-np.inf).max(field.dim).where(field.values.notnull().any(field.dim)).compute()
        if (found := np.isfinite(example.to_numpy())).any():
            cell = tuple(np.argwhere(found)[0])
            where = ", ".join(map(described_place, example.dims, map(example.indexes.get, example.dims), cell))
            return f"the value {example[cell].item():g} at {where} {reason}, so it counts as missing"
    return None
