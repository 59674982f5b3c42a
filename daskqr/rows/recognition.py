"""Which kind of input a thing is."""

import functools
import importlib
import os
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np

from ..hints import Piece
from ..kernel import RowKeys
from ..text import warn
from .operand import Operand


def recognise(x: object, name: str) -> Operand:
    """`x` as an Operand. Its dtype and dimensions are not yet checked."""
    if type(x) is np.ndarray:
        return Operand(x, name)
    if isinstance(x, Operand):
        return x
    if isinstance(x, str | bytes | os.PathLike) or x is None:
        raise TypeError(f"{name} is a {type(x).__name__}, not an array; open or load the data first")
    refuse_gpu(x, name)
    kinds = (importlib.import_module(f".kinds.{kind}", __package__) for kind in [*libraries_of(x), "duck_typed"])
    return next(found for kind in kinds if (found := kind.operand(x, name)) is not None)


def pieces_of(chunk: Any, name: str) -> list[Piece]:
    """What a task gave as one chunk of an operand, for a Block."""
    if type(chunk) in (np.ndarray, RowKeys):
        return [chunk]
    if hasattr(chunk, "shape"):
        if (x := recognise(chunk, name)).names is not None:
            warn(f"the chunks of {name} are tables, whose columns are taken by position; pass a Dask dataframe instead")
        return x.read(0, chunk.shape[0])
    return list(chunk.read())


def refuse_gpu(x: object, name: str) -> None:
    library = _library(type(x))
    has_gpu_memory = getattr(x, "is_cuda", hasattr(type(x), "__cuda_array_interface__")) is True
    if has_gpu_memory or library in ("cupy", "cupyx", "cudf"):
        raise TypeError(
            f"{name} is on a GPU ({library}.{type(x).__name__}), and daskqr computes on CPUs; "
            "move it to host memory first"
        )


def _library(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def libraries_of(x: object) -> list[str]:
    """Those that define its class or the bases of that, and that we have a module for."""
    return [library for library in dict.fromkeys(map(_library, type(x).__mro__)) if library in _known_libraries()]


def is_sparse_matrix(x: object) -> bool:
    """In memory, from SciPy or pydata."""
    return bool({"scipy", "sparse"} & set(libraries_of(x)))


@functools.cache
def _known_libraries() -> set[str]:
    return {module.name for module in pkgutil.iter_modules([str(Path(__file__).with_name("kinds"))])}
