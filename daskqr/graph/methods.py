"""The methods of `solve`, bound to the Dask engine."""

import functools
import inspect
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from ..solve import (
    components,
    factorization,
    factors,
    fields,
    least_squares,
    orthogonal,
    randomized,
    regression,
    singular,
)
from ..solve.engine import Engine
from .engine import DaskEngine

P = ParamSpec("P")
T = TypeVar("T")


def _bound(method: Callable[Concatenate[Engine, P], T]) -> Callable[P, T]:
    @functools.wraps(method)
    def function(*arguments: P.args, **options: P.kwargs) -> T:
        return method(DaskEngine(), *arguments, **options)

    signature = inspect.signature(method)
    vars(function)["__signature__"] = signature.replace(parameters=list(signature.parameters.values())[1:])
    function.__module__ = "daskqr"
    return function


qr = _bound(factors.qr)
svd = _bound(singular.svd)
factor = _bound(factorization.factor)
orthogonalize = _bound(orthogonal.orthogonalize)
lstsq = _bound(least_squares.lstsq)
regress = _bound(regression.regress)
pca = _bound(components.pca)
svd_compressed = _bound(randomized.svd_compressed)
eof = _bound(fields.eof)
