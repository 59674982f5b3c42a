"""From arguments to an exit status: one rank speaks, and an error is one line."""

import argparse
import contextlib
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from ..launcher import current_launch, is_launched, launch_rank
from ..text import notify
from .arguments import UsageError, build_parser

_MODULES = {"info": "about", "tree": "about", "bench": "bench", "eof": "eof", "trend": "trend"}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with _muted(launch_rank() != 0):
            arguments = build_parser().parse_args(argv)
    except UsageError as error:
        if launch_rank() != 0:
            return 0  # a failure here could end the job before rank 0 has said why
        notify(f"error: {error}")
        return 2
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    speaks = launch_rank() == _speaking_rank(arguments)
    warnings.showwarning = partial(_show_warning, speaks)
    # SciPy says this if Dask's profiler still holds the frame of a read. The map is closed when it lets go.
    warnings.filterwarnings("ignore", "Cannot close a netcdf_file", RuntimeWarning)
    with _muted(not speaks):
        status = _run(arguments, speaks)
    return status if speaks or _waits_for_other_ranks() else 0


def _waits_for_other_ranks() -> bool:
    """At exit, in MPI_Finalize. Without that, a failure here could end the job before the speaker has said why."""
    MPI = sys.modules.get("mpi4py.MPI")
    return bool(MPI and MPI.Is_initialized() and (MPI.Is_finalized() or MPI.COMM_WORLD.Get_size() > 1))


def _speaking_rank(arguments: argparse.Namespace) -> int:
    """Where there is a Dask cluster on the ranks, it is the client."""
    launch = current_launch()
    size = launch.size if launch else 3 * is_launched()  # a PMIx launcher may not say
    if arguments.command == "bench":
        return int(size >= 3)
    return int(size >= 2 and getattr(arguments, "engine", None) == "dask-mpi")


def _run(arguments: argparse.Namespace, speaks: bool) -> int:
    try:
        importlib.import_module(f".{_MODULES.get(arguments.command, 'analysis')}", __package__).run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("DASKQR_TRACEBACK"):
            raise
        if speaks:
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError | RuntimeError | MemoryError)
            message = " ".join(str(error).split("\n")).strip()[:1000]
            notify(f"error: {message}" if expected and message else f"error: {type(error).__name__}: {message}")
        return 1
    return 0


def _muted(muted: bool) -> contextlib.AbstractContextManager[object]:
    return contextlib.redirect_stdout(io.StringIO()) if muted else contextlib.nullcontext()


def _show_warning(speaks: bool, message: Warning | str, *_: object, **__: object) -> None:
    if speaks:
        notify(f"warning: {message}")
