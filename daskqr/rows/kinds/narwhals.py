"""A narwhals wrapper stands for the dataframe inside it."""

from typing import Any

from ..operand import Operand
from ..recognition import recognise


def operand(x: Any, name: str) -> Operand | None:
    return recognise(x.to_native(), name) if hasattr(type(x), "to_native") else None
