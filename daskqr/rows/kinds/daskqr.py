"""What `open_matrix` returns, which knows its own Operand."""

from typing import Any

from ..operand import Operand


def operand(x: Any, name: str) -> Operand | None:
    return x._operand(name) if hasattr(type(x), "_operand") else None
