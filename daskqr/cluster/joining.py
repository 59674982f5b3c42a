"""`on_ranks`: MPI code on the rows that Dask holds."""

import warnings
from collections.abc import Callable
from typing import cast

import cloudpickle
import numpy as np

from ..hints import Input, T
from ..mpi.runtime import load_mpi
from .caller import Caller
from .results import unpickled_result
from .row_blocks import computed_rows
from .worker_ranks import NEEDS_THREADS


def on_ranks(function: Callable[..., T], *arrays: Input) -> list[T]:
    """Computes the arrays, and calls ``function(*local_rows, comm=workers)`` on all workers at once.

    Call it inside `mpi_cluster`. ``on_ranks(daskqr.mpi.tsqr_r, a)[0]`` is R by one Allreduce.

    Parameters
    ----------
    function : callable
        A function of `daskqr.mpi`, or your own MPI code. For each array it gets the list of that
        worker's row blocks, which may be empty, and which it must not modify.
        Block i of each list has the same rows. The blocks are in the array's order, but need not be
        adjacent in it. Those of a table are pandas dataframes. What the function leaves
        on `comm`, such as a message that nobody received, is dropped when the call ends.
    *arrays : array_like
        With equally many rows: any kind of input that `tsqr_r` takes, of any number of dimensions.
        Columns arrive as they are: 64-bit ids, categories, text and dates too.

    Returns
    -------
    list
        The function's result on each worker, in the order of their ranks in `comm`.

    Raises
    ------
    Exception
        What the function raised, once. The cluster stays usable if it ends on every rank. If others
        are still in it 10 seconds later, the error is printed and the job ends. An error or a
        warning whose class cannot be sent arrives as its nearest built-in class.
    """
    if (caller := Caller.current) is None:
        raise RuntimeError(
            "on_ranks needs workers that are MPI ranks; call it in the body of `with daskqr.mpi_cluster():`, "
            "with or without mpiexec"
        )
    if caller.has_nannies:
        raise RuntimeError(
            "on_ranks needs each worker in its rank's own process, where a Nanny's is not; "
            "leave mpi_cluster's worker_class at its default"
        )
    if not callable(function):
        raise TypeError(f"on_ranks takes a function first, and then the arrays; this is a {type(function).__name__}")
    if any(x is None or np.isscalar(x) for x in arrays):
        raise TypeError("on_ranks passes only arrays; give other arguments with functools.partial or a lambda")
    if load_mpi().Query_thread() < load_mpi().THREAD_SERIALIZED:
        raise RuntimeError(f"on_ranks {NEEDS_THREADS}")
    with caller.one_call_at_a_time:
        if caller.in_a_call:
            raise RuntimeError("an earlier call of on_ranks was interrupted, so this cluster takes no more")
        outcomes = caller.outcomes(cloudpickle.dumps(function), *computed_rows(caller.client, arrays))
    for warning in {(each.class_name, each.text): each for outcome in outcomes for each in outcome.warnings}.values():
        warnings.warn(warning.as_warning(), stacklevel=2)
    for rank, outcome in sorted(enumerate(outcomes), key=lambda each: each[1].is_secondary):
        if outcome.error is not None:
            raise outcome.error.as_error(f"on_ranks raised that on rank {rank} of the workers")
    return [cast(T, unpickled_result(outcome.result, rank)) for rank, outcome in enumerate(outcomes)]
