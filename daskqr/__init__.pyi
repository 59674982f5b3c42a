# What editors see, since the methods are bound to their engine at run time. A test compares the signatures.
from collections.abc import Callable
from typing import Concatenate, Literal, ParamSpec, TypedDict, Unpack, overload

from . import estimators as estimators, mpi as mpi
from .cluster.joining import on_ranks as on_ranks
from .cluster.lifecycle import mpi_cluster as mpi_cluster
from .config import show_config as show_config
from .engine.contract import Engine
from .fields.eof import eof as _eof
from .fields.eof_scores import eof_scores as _eof_scores
from .fields.regress_field import regress_field as _regress_field
from .files.matrix import open_matrix as open_matrix
from .graph.reduction import tsqr_r as tsqr_r
from .hints import DaskArray, Input, T
from .linalg.factor import Factorization
from .linalg.qr_uppers import qr_uppers as qr_uppers
from .linalg.svd_compressed import svd_compressed as _svd_compressed
from .models.pca.pca import PCA as PCA, pca as _pca
from .models.regression.by_group import GroupFits as GroupFits, regress_by as _regress_by
from .models.regression.fit import Fit as Fit
from .models.regression.regress import regress as _regress

__version__: str
_P = ParamSpec("_P")
_Two = tuple[DaskArray, DaskArray]
_Three = tuple[DaskArray, DaskArray, DaskArray]

class _SvdOptions(TypedDict, total=False):
    k: int | None
    weights: Input | None
    reread: bool
    coerce_signs: bool
    full_matrices: bool

@overload
def qr(a: Input, mode: Literal["reduced"] = ..., *, reread: bool = ..., pivoting: Literal[False] = ...) -> _Two: ...
@overload
def qr(a: Input, mode: Literal["r"], *, reread: bool = ..., pivoting: Literal[False] = ...) -> DaskArray: ...
@overload
def qr(a: Input, mode: Literal["reduced"] = ..., *, reread: bool = ..., pivoting: Literal[True]) -> _Three: ...
@overload
def qr(a: Input, mode: Literal["r"], *, reread: bool = ..., pivoting: Literal[True]) -> _Two: ...
@overload
def svd(a: Input, *, compute_uv: Literal[True] = ..., **options: Unpack[_SvdOptions]) -> _Three: ...
@overload
def svd(a: Input, *, compute_uv: Literal[False], **options: Unpack[_SvdOptions]) -> DaskArray: ...
@overload
def svd(a: Input, *, compute_uv: bool, **options: Unpack[_SvdOptions]) -> _Three | DaskArray: ...
def factor(a: Input, *, reread: bool = ...) -> Factorization[DaskArray]: ...
def orthogonalize(a: Input, *, against: Input) -> _Three: ...
def lstsq(a: Input, b: Input, rcond: float | None = ...) -> tuple[DaskArray, DaskArray, DaskArray, DaskArray]: ...
def _without_engine(method: Callable[Concatenate[Engine, _P], T]) -> Callable[_P, T]: ...
def _giving_three(method: Callable[Concatenate[Engine, _P], object]) -> Callable[_P, _Three]: ...

svd_compressed = _giving_three(_svd_compressed)
regress = _without_engine(_regress)
regress_by = _without_engine(_regress_by)
regress_field = _without_engine(_regress_field)
pca = _without_engine(_pca)
eof = _without_engine(_eof)
eof_scores = _without_engine(_eof_scores)
