"""The command line."""

import argparse
import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..files.format_names import FORMATS, format_name
from ..files.options import decimal_mark, delimiter_mark, encoding_name
from ..version import __version__

_EXAMPLES = {
    "r": "daskqr r data.npy -o r.npy",
    "qr": "daskqr qr part1.parquet part2.parquet -o factors.zarr",
    "svd": "mpiexec -n 64 daskqr svd snapshots.zarr --engine mpi -o modes.zarr",
    "pca": "daskqr pca survey.csv --components 0.9 --plot spectrum.png",
    "eof": "daskqr eof sst.nc --dataset sst -k 3 --season month --area-weights -o modes.nc --plot modes.png",
    "trend": "daskqr trend sst.nc -o trend.nc --plot trend.png",
    "regress": "daskqr regress flights.csv --target arr_delay --columns dep_delay,distance --drop-missing",
    "info": "daskqr info",
    "tree": "mpiexec -n 8 daskqr tree --cols 50",
    "bench": "mpiexec -n 34 daskqr bench --rows 1000000 --cols 50",
}
_PURPOSES = {
    "r": "the R factor",
    "qr": "Q and R",
    "svd": "the thin singular value decomposition",
    "pca": "principal components",
    "eof": "the leading modes of a gridded field",
    "trend": "the trend in each cell of a gridded field",
    "regress": "a linear regression, with standard errors",
    "info": "the kernel, the BLAS and the versions in use",
    "tree": "the reduction tree that the MPI library picks",
    "bench": "time the engines against each other and against ScaLAPACK",
}
_COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        found, rest = super().parse_known_args(args, namespace)
        if getattr(found, "randomized", False) and not isinstance(found.components, int):
            self.error("--randomized needs -k, with a count")
        if (getattr(found, "cov_type", None) == "cluster") != (getattr(found, "groups", None) is not None):
            self.error("--cov-type cluster and --groups go together")
        if getattr(found, "by", None) is not None and found.cov_type != "nonrobust":
            self.error("--by gives plain errors only, so leave out --cov-type")
        return found, rest


class _OneKey(argparse.Action):
    """argparse would keep the last of several."""

    def __call__(
        self, parser: argparse.ArgumentParser, found: argparse.Namespace, name: object, flag: object = None
    ) -> None:
        if getattr(found, self.dest) is not None:
            parser.error(f"--{self.dest} takes one column; name others in --categories, or join them into one")
        setattr(found, self.dest, name)


def build_parser() -> argparse.ArgumentParser:
    def help_options(*examples: str) -> dict[str, Any]:
        epilog = "examples:\n" + "\n".join(f"  {example}" for example in examples)
        return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}

    description = "QR factorization of tall, skinny matrices in files. The same line runs alone or under mpiexec."
    parser = _Parser("daskqr", description=description, **help_options(*_EXAMPLES.values()))
    parser.add_argument("--version", action="version", version=f"daskqr {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=purpose, description=purpose, **help_options(_EXAMPLES[name]))
        for name, purpose in _PURPOSES.items()
    }
    for name, command in commands.items():
        if name != "bench":
            command.add_argument("--json", action="store_true", help="print strict JSON in place of the summary")
        if name in ("r", "qr", "svd", "pca", "regress"):
            _add_matrix_options(command)
        if name in ("svd", "pca"):
            command.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the spectrum")
            _add_sketch_options(command)
        if name in ("pca", "eof"):
            what = "column" if name == "pca" else "cell"
            command.add_argument("--standardize", action="store_true", help=f"scale each {what} to a variance of 1")

    _add_field_options(commands["eof"], "draw each mode's map above its time series")
    _add_field_options(commands["trend"], "draw the slopes, hatched where they are not significant")
    _add_eof_options(commands["eof"])
    commands["svd"].add_argument("-k", "--components", type=_positive, metavar="K", help="keep only the first K")
    add = commands["pca"].add_argument
    add("-k", "--components", type=_count_or_fraction, metavar="K", help="a count, or a fraction of the variance")
    add = commands["regress"].add_argument
    add("--target", required=True, metavar="COLUMN", help="the response")
    add("--weights", metavar="COLUMN", help="the rows' weights")
    add(
        "--categories",
        type=_names,
        action="extend",
        metavar="A,B",
        help="more columns, each coded against its first level",
    )
    add("--cov-type", choices=_COV_TYPES, default="nonrobust", help="the kind of standard errors (default: nonrobust)")
    add("--groups", metavar="COLUMN", help="the rows' groups, for --cov-type cluster")
    add("--use-t", action="store_true", help="take robust p-values from t, as Stata does (default: the normal)")
    add("--no-intercept", dest="intercept", action="store_false", help="fit no constant")
    add = commands["regress"].add_mutually_exclusive_group().add_argument
    add("--by", action=_OneKey, metavar="COLUMN", help="fit each of its groups alone; -o then writes .csv or .parquet")
    add(
        "--absorb",
        action=_OneKey,
        metavar="COLUMN",
        help="give each of its levels an intercept, without a coefficient for it",
    )
    add = commands["tree"].add_argument
    add("--cols", type=_positive, default=50, help="the triangles' width (default: 50)")
    add("--root", type=int, help="trace MPI_Reduce to this rank in place of MPI_Allreduce")
    add("--commute", action="store_true", help="declare the operation commutative, which ours is not")
    _add_bench_options(commands["bench"])
    return parser


def _add_matrix_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="several files, or those of a folder, are stacked")
    add("-o", "--output", type=Path, metavar="FILE", help="write the result as .npy, .npz or .zarr")
    add("--force", action="store_true", help="replace an existing output")
    add("--columns", type=_names, metavar="A,B", help="names, or positions from 0 (default: all numbers)")
    add("--drop-missing", action="store_true", help="leave out rows with a missing value")
    add("--dataset", metavar="NAME", help="the array in a container, such as an HDF5 file")
    add("--format", type=_checked(format_name), metavar="NAME", help=f"{', '.join(FORMATS)} (default: by the name)")
    add(
        "--missing", type=_markers, action="extend", metavar="WORD,WORD", help="more words or numbers that mean missing"
    )

    _add_engine_options(command)

    add = command.add_argument_group("text files (detected unless given)").add_argument
    add(
        "--delimiter",
        type=_checked(delimiter_mark),
        metavar="CHAR",
        help="a character, or comma, semicolon, tab or space",
    )
    add(
        "--decimal",
        type=_checked(decimal_mark),
        metavar="point|comma",
        help="the decimal mark; the other marks thousands",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns")
    add("--skip-lines", type=_positive, default=0, metavar="N", help="ignore the first N lines")
    add("--encoding", type=_checked(encoding_name), metavar="NAME", help="such as cp1251 or shift-jis")


def _add_field_options(command: argparse.ArgumentParser, plot: str) -> None:
    add = command.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="netCDF or Zarr; several are joined along the time")
    add("-o", "--output", type=Path, metavar="FILE", help="write the result as .nc or .zarr")
    add("--plot", type=Path, metavar="FILE.png", help=plot)
    add("--force", action="store_true", help="replace an existing output")
    add("--dataset", metavar="NAME", help="the variable (default: the only field)")
    add("--dim", metavar="NAME", help="the dimension of the samples (default: the time)")
    add("--format", type=_checked(format_name), metavar="NAME", help="netcdf or zarr (default: detected)")
    add("--missing", type=_markers, action="extend", metavar="N,N", help="more numbers that mean missing")
    add(
        "--select",
        type=_ranges,
        action="extend",
        metavar="NAME=A:B,NAME=A",
        help="by coordinate value, as in lat=-20:20,lon=120:280,level=500,time=1980:2010",
    )
    _add_engine_options(command)


def _add_eof_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-k", "--components", type=_positive, required=True, metavar="K", help="how many modes")
    add("--season", choices=["month", "day"], help="remove the mean of each month, or of each day of the year")
    add("--detrend", action="store_true", help="remove a straight line in time")
    add("--drop-missing", action="store_true", help="leave out steps that are wholly missing, then cells with a gap")
    add = command.add_mutually_exclusive_group().add_argument
    add("--area-weights", action="store_true", help="weight each cell by its area")
    add("--weights", metavar="NAME", help="the variable that has the cells' weights")


def _add_sketch_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("a quick approximation, for thousands of columns").add_argument
    add("--randomized", action="store_true", help="find the first K from a random sketch")
    add("--power-steps", type=_natural, default=4, metavar="N", help="more passes, for less error (default: 4)")
    add("--seed", type=_natural, default=0, metavar="N", help="default: 0")


def _add_engine_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("where it runs")
    add = group.add_mutually_exclusive_group().add_argument
    add("--engine", choices=["threads", "dask-mpi", "mpi"], help="default: threads, or mpi under a launcher")
    add("--scheduler", metavar="ADDRESS", help="a running Dask cluster that sees the same files")
    group.add_argument("--interface", metavar="NAME", help="the network interface for dask-mpi, such as ib0")


def _add_bench_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--rows", type=_positive, default=1_000_000, help="default: 1000000")
    add("--cols", type=_positive, default=50, help="default: 50")
    add("--repeats", type=_positive, default=7, help="timed runs of each method (default: 7)")
    add("--interface", metavar="NAME", help="the network interface for Dask, such as ib0")
    add("--json", type=Path, metavar="FILE", help="save the run")
    add("--load", type=Path, nargs="+", metavar="FILE", help="report saved runs in place of measuring")
    add("--plot", type=Path, metavar="FILE.png", help="draw the scaling")
    add("--force", action="store_true", help="replace an existing output")


def _positive(text: str) -> int:
    if not text.replace("_", "").isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _natural(text: str) -> int:
    return 0 if text == "0" else _positive(text)


def _count_or_fraction(text: str) -> float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _names(text: str) -> list[str]:
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])


def _ranges(text: str) -> list[tuple[str, str]]:
    pairs = [each.partition("=")[::2] for each in _names(text)]
    if not pairs or not all(name.strip() and value.strip() for name, value in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not like lat=-20:20,level=500")
    return [(name.strip(), value.strip()) for name, value in pairs]


def _markers(text: str) -> list[str]:
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} may be one number or two; write a decimal point, or repeat --missing"
        )
    return _names(text)


def _checked(parse: Callable[[str], str]) -> Callable[[str], str]:
    """argparse would hide the message of a ValueError."""

    def checked(text: str) -> str:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked
