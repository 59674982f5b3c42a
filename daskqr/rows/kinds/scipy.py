"""SciPy's sparse arrays and matrices. The kernel makes them dense a slab at a time."""

from ...hints import Piece, SparseArray
from ..operand import Operand


class Sparse(Operand):
    @property
    def row_bytes(self) -> int:
        if self.factored or not hasattr(self.native, "nnz"):
            return super().row_bytes
        return int((self.dtype.itemsize + 4) * self.native.nnz // max(self.shape[0], 1) + 4)

    def read(self, start: int, stop: int) -> list[Piece]:
        return [self.native if stop - start == self.shape[0] else self.native[start:stop]]


def operand(x: SparseArray, name: str) -> Operand | None:
    if not hasattr(type(x), "tocsr"):
        return None
    return Operand(x.toarray(), name) if x.ndim == 1 else Sparse(x.tocsr() if x.ndim == 2 else x, name)
