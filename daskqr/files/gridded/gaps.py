"""Why a field has gaps, where its files show none: a rule that hides values which nothing marks as missing."""

import numpy as np

from ...rows import Share
from .decoding import Rule
from .field import Field, FieldSource, open_field


def cause_of_gaps(field: Field, source: FieldSource, share: Share) -> str | None:
    """In this process's share. It reads the files again, so it is for an error's message."""
    reasons: dict[Rule, str] = {"default fill": "is what netCDF holds where nothing was written"}
    if field.valid_ranges:
        reasons["valid range"] = f"is outside the variable's valid range, {' or '.join(field.valid_ranges)}"
    for rule, reason in reasons.items():
        hidden = open_field(source, share, rule).values.where(field.values.isnull())
        # A cell that has no other values is land, and no gap.
        example = hidden.real.fillna(-np.inf).max(field.dim).where(field.values.notnull().any(field.dim)).compute()
        if (found := np.isfinite(example.to_numpy())).any():
            index = dict(zip(example.dims, np.unravel_index(found.argmax(), found.shape), strict=True))
            cell = example.isel(index)
            where = (f"{dim}={cell[dim].values!s}" if dim in cell.coords else f"{dim}[{i}]" for dim, i in index.items())
            return f"the value {cell.item():g} at {', '.join(where)} {reason}, so it counts as missing"
    return None
