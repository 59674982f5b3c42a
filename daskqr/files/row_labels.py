"""Columns that label the rows, and are no variables."""

import re

# What pandas, Dask and R call an index when they save it.
_CERTAIN = re.compile(
    r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|__null_dask_index__|row[._ ]?names|\.\.\.1", re.IGNORECASE
)
_LIKELY = re.compile(
    r"id|idx|index|level_0|row([._ ]?(id|no|nr|num|number))?|no\.?|nr|obs|x|v1|_c0|column0+|Unnamed: \d+", re.IGNORECASE
)


def is_saved_index(name: str) -> bool:
    return bool(_CERTAIN.fullmatch(name))


def may_label_rows(name: str) -> bool:
    """Whether a column of this name, if it holds distinct whole numbers, is likely to number the rows."""
    return bool(_LIKELY.fullmatch(name))
