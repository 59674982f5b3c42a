"""The methods of `solve`, bound to the MPI engine: `a` is called `local`, and there is a `comm`."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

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
from .engine import MpiEngine

T = TypeVar("T")

_COLLECTIVE = """
Collective: every rank makes the same call with its own rows, which may be none, and may be an
iterator of blocks. Arrays are NumPy's. A tall one has this rank's rows; all else is whole on
every rank.
"""
_OPTIONS = {
    "out": """out : array_like, optional
    Where this rank's rows of the tall factor go, a block at a time: a memmap or a Zarr array, say.""",
    "comm": """comm : mpi4py.MPI.Intracomm, optional
    The default is ``COMM_WORLD``.""",
}


def _bound(method: Callable[..., T], *added: str) -> Callable[..., T]:
    _, a, *others = (signature := inspect.signature(method)).parameters.values()
    keywords = [a.replace(name=name, kind=a.KEYWORD_ONLY, default=None) for name in added]
    signature = signature.replace(parameters=[a.replace(name="local"), *others, *keywords])

    @functools.wraps(method)
    def function(*arguments: Any, **options: Any) -> T:
        try:
            given = signature.bind(*arguments, **options).arguments
        except TypeError as error:
            by_name = ", ".join(name for name, each in signature.parameters.items() if each.kind is each.KEYWORD_ONLY)
            raise TypeError(f"{method.__name__}(): {error}; these are passed by name only: {by_name}") from None
        engine = MpiEngine(given.pop("comm", None))
        engine.out = given.pop("out", None)
        return engine.run(method, given.pop("local"), **given)

    renamed = re.sub(rf"(?m)(?<=`){a.name}(?=`)|^{a.name}(?= :)", "local", inspect.getdoc(method) or "")
    summary, _, rest = renamed.partition("\n")
    options = ["Other Parameters", "----------------", *map(_OPTIONS.__getitem__, added)]
    function.__doc__ = "\n".join([summary, _COLLECTIVE + rest, "", *options])
    function.__module__ = "daskqr.mpi"
    vars(function)["__signature__"] = signature
    return function


qr = _bound(factors.qr, "out", "comm")
svd = _bound(singular.svd, "out", "comm")
factor = _bound(factorization.factor, "comm")
orthogonalize = _bound(orthogonal.orthogonalize, "comm")
lstsq = _bound(least_squares.lstsq, "comm")
regress = _bound(regression.regress, "comm")
pca = _bound(components.pca, "comm")
svd_compressed = _bound(randomized.svd_compressed, "comm")
eof = _bound(fields.eof, "comm")
