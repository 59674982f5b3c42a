"""The sparse `X` of an AnnData file that was opened with `backed=`. A dense one is h5py's."""

from typing import Any

from ...hints import Piece
from ..operand import Operand
from ..stored import Stored


class Backed(Stored):
    def read(self, start: int, stop: int) -> list[Piece]:
        return [self.native[start:stop].tocsr()]


def operand(x: Any, name: str) -> Operand | None:
    if hasattr(type(x), "obs_names"):
        raise TypeError(f"{name} is an {type(x).__name__}, which holds several matrices; pass its X, or a layer")
    return Backed(x, name) if hasattr(type(x), "to_memory") and hasattr(type(x), "format") else None
