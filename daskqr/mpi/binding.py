"""A method as a public function of the MPI engine: `a` is called `local`, and there is a `comm`."""

import functools
import inspect
from collections.abc import Callable

from ..hints import T
from .engine import MpiEngine

_COLLECTIVE = """
Collective: every rank makes the same call with its own rows, which may be none, and may be an
iterator of blocks. Arrays are NumPy's. A tall one has this rank's rows; all else is whole on
every rank.
"""
_ROWS = ("a", "field")
_TAKING_OUT = ("qr", "svd")
_OPTIONS = {
    "out": """out : array_like, optional
    Where this rank's rows of the tall factor go, a block at a time: a memmap or a Zarr array, say.""",
    "comm": """comm : mpi4py.MPI.Intracomm, optional
    The default is ``COMM_WORLD``.""",
}


def on_mpi(method: Callable[..., T]) -> Callable[..., T]:
    added = ["out", "comm"] if method.__name__ in _TAKING_OUT else ["comm"]
    _, a, *others = (signature := inspect.signature(method)).parameters.values()
    keywords = [a.replace(name=name, kind=a.KEYWORD_ONLY, default=None, annotation=a.empty) for name in added]
    first = "local" if a.name in _ROWS else a.name
    signature = signature.replace(parameters=[a.replace(name=first), *others, *keywords])

    @functools.wraps(method)
    def function(*arguments: object, **options: object) -> T:
        try:
            given = signature.bind(*arguments, **options).arguments
        except TypeError as error:
            by_name = ", ".join(name for name, each in signature.parameters.items() if each.kind is each.KEYWORD_ONLY)
            raise TypeError(f"{method.__name__}(): {error}; these are passed by name only: {by_name}") from None
        engine = MpiEngine(given.pop("comm", None))
        engine.out = given.pop("out", None)
        return engine.run(method, given.pop(first), **given)

    renamed = (inspect.getdoc(method) or "").replace(f"`{a.name}`", f"`{first}`")
    renamed = renamed.replace(f"\n{a.name} :", f"\n{first} :")
    summary, _, rest = renamed.partition("\n")
    options = ["Other Parameters", "----------------", *map(_OPTIONS.__getitem__, added)]
    function.__doc__ = "\n".join([summary, _COLLECTIVE + rest, "", *options])
    function.__module__ = "daskqr.mpi"
    vars(function)["__signature__"] = signature
    return function
