"""What programs rely on, as plain data. Run with a release on the path, it records that release."""

import argparse
import contextlib
import inspect
import io
import json
import tempfile

import numpy as np

import daskqr
import daskqr.mpi
from daskqr.cli import main
from daskqr.cli.arguments import build_parser


def signatures():
    found = {f"{home.__name__}.{name}": getattr(home, name) for home in (daskqr, daskqr.mpi) for name in home.__all__}
    functions = {name: each for name, each in found.items() if inspect.isfunction(each)}
    functions |= {f"{kind}.{name}": getattr(found[kind], name) for kind, name in METHODS}
    return {
        name: [
            [each.name, each.kind.name, repr(each.default)] for each in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    } | {name: [] for name in found.keys() - functions.keys()}


METHODS = [("daskqr.Fit", "predict"), ("daskqr.Fit", "update"), ("daskqr.PCA", "transform")]


def flags():
    (commands,) = (each.choices for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        name: {
            flag: [each.nargs, repr(each.default), each.required, each.choices]
            for each in command._actions
            for flag in each.option_strings or [each.dest]
        }
        for name, command in commands.items()
    }


def results():
    """The keys of --json, and the shapes of the arrays of -o."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("a.npy", np.random.default_rng(0).random((9, 3)))
        for command in (["r"], ["qr"], ["svd"], ["pca"], ["regress", "--target", "0"]):
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert main([*command, "a.npy", "--json", "-o", "out.npz", "--force"]) == 0
            with np.load("out.npz") as arrays:
                shapes = {name: [array.dtype.kind, *array.shape] for name, array in arrays.items()}
            found[command[0]] = {"json": list(json.loads(out.getvalue())), "arrays": shapes}
    return found


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags(), "results": results()}, sort_keys=True))
