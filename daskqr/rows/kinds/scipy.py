"""SciPy's sparse arrays and matrices. The kernel makes them dense a slab at a time."""

from typing import Any

from ..operand import Operand


class Sparse(Operand):
    def read(self, start: int, stop: int) -> list[Any]:
        return [self.native if stop - start == self.shape[0] else self.native[start:stop]]


def operand(x: Any, name: str) -> Operand | None:
    if not hasattr(type(x), "tocsr"):
        return None
    return Operand(x.toarray(), name) if x.ndim == 1 else Sparse(x.tocsr() if x.ndim == 2 else x, name)
