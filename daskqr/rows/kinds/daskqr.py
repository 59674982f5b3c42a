"""What `open_matrix` returns, which knows its own Operand."""

from typing import Any

from ..operand import Operand


def is_from_files(x: object) -> bool:
    return hasattr(type(x), "_operand")


def operand(x: Any, name: str) -> Operand | None:
    return x._operand(name) if is_from_files(x) else None


def listed_files_error(name: str) -> TypeError:
    return TypeError(f"{name} is a list of matrices from open_matrix; pass it all the paths at once instead")
