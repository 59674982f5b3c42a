from collections.abc import Hashable
from typing import Literal, TypedDict, Unpack, overload

from numpy import ndarray

from .. import PCA, Fit, GroupFits, _SvdOptions
from ..hints import Comm, DataArray, Dataset, Input
from ..linalg.factor import Factorization
from .operation import pack as pack, qr_uppers_op as qr_uppers_op, triangle_type as triangle_type, unpack as unpack
from .trace import Trace as Trace, trace_tree as trace_tree

_Three = tuple[ndarray, ndarray, ndarray]

class _TallOptions(TypedDict, total=False):
    reread: bool
    out: Input | None
    comm: Comm | None

class _MpiSvdOptions(_SvdOptions, _TallOptions): ...

@overload
def tsqr_r(local: Input, comm: Comm | None = ..., *, method: str = ..., root: None = ...) -> ndarray: ...
@overload
def tsqr_r(local: Input, comm: Comm | None = ..., *, method: str = ..., root: int | None) -> ndarray | None: ...
@overload
def qr(
    local: Input, mode: Literal["reduced"] = ..., *, pivoting: Literal[False] = ..., **options: Unpack[_TallOptions]
) -> tuple[ndarray, ndarray]: ...
@overload
def qr(
    local: Input, mode: Literal["r"], *, pivoting: Literal[False] = ..., **options: Unpack[_TallOptions]
) -> ndarray: ...
@overload
def qr(
    local: Input, mode: Literal["reduced"] = ..., *, pivoting: Literal[True], **options: Unpack[_TallOptions]
) -> _Three: ...
@overload
def qr(
    local: Input, mode: Literal["r"], *, pivoting: Literal[True], **options: Unpack[_TallOptions]
) -> tuple[ndarray, ndarray]: ...
@overload
def svd(local: Input, *, compute_uv: Literal[True] = ..., **options: Unpack[_MpiSvdOptions]) -> _Three: ...
@overload
def svd(local: Input, *, compute_uv: Literal[False], **options: Unpack[_MpiSvdOptions]) -> ndarray: ...
@overload
def svd(local: Input, *, compute_uv: bool, **options: Unpack[_MpiSvdOptions]) -> _Three | ndarray: ...
def svd_compressed(
    local: Input,
    k: int,
    iterator: str = ...,
    n_power_iter: int = ...,
    n_oversamples: int = ...,
    seed: object = ...,
    compute: bool = ...,
    coerce_signs: bool = ...,
    *,
    comm: Comm | None = ...,
) -> _Three: ...
def factor(local: Input, *, reread: bool = ..., comm: Comm | None = ...) -> Factorization[ndarray]: ...
def orthogonalize(local: Input, *, against: Input, comm: Comm | None = ...) -> _Three: ...
def lstsq(
    local: Input, b: Input, rcond: float | None = ..., *, comm: Comm | None = ...
) -> tuple[ndarray, ndarray, int, ndarray]: ...
def regress(
    local: Input,
    b: Input,
    *,
    intercept: bool = ...,
    weights: Input | None = ...,
    cov_type: str = ...,
    groups: Input | None = ...,
    use_t: bool | None = ...,
    absorb: Input | None = ...,
    comm: Comm | None = ...,
) -> Fit: ...
def regress_by(
    local: Input, b: Input, by: Input, *, intercept: bool = ..., weights: Input | None = ..., comm: Comm | None = ...
) -> GroupFits: ...
def regress_field(
    local: DataArray,
    dim: Hashable,
    predictors: Dataset | None = ...,
    *,
    weights: DataArray | None = ...,
    comm: Comm | None = ...,
) -> Dataset: ...
def pca(
    local: Input,
    n_components: float | None = ...,
    *,
    standardize: bool = ...,
    weights: Input | None = ...,
    solver: str = ...,
    n_power_iter: int = ...,
    seed: object = ...,
    comm: Comm | None = ...,
) -> PCA: ...
def eof(
    local: DataArray,
    dim: Hashable,
    *,
    k: int,
    weights: DataArray | None = ...,
    standardize: bool = ...,
    season: str | None = ...,
    detrend: bool = ...,
    drop_missing: bool = ...,
    comm: Comm | None = ...,
) -> Dataset: ...
def eof_scores(found: Dataset, field: DataArray, *, comm: Comm | None = ...) -> DataArray: ...
