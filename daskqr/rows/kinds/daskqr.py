"""What `open_matrix` returns, which knows its own Operand."""

from typing import Any

from ..operand import Operand


def is_from_files(x: Any) -> bool:
    return hasattr(type(x), "_operand")


def operand(x: Any, name: str) -> Operand | None:
    return x._operand(name) if is_from_files(x) else None
