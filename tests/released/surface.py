"""What programs rely on, as plain data. Run with a release on the path, it records that release."""

import argparse
import contextlib
import inspect
import io
import json
import tempfile

import numpy as np
import xarray as xr

import daskqr
import daskqr.mpi
from daskqr import estimators
from daskqr.cli import main
from daskqr.cli.arguments import build_parser


def signatures():
    found = {f"{home.__name__}.{name}": getattr(home, name) for home in (daskqr, daskqr.mpi) for name in home.__all__}
    functions = {name: each for name, each in found.items() if inspect.isfunction(each)}
    classes = {"daskqr.Fit": daskqr.Fit, "daskqr.PCA": daskqr.PCA, "factorization": type(daskqr.factor(np.eye(2)))}
    classes |= {f"daskqr.estimators.{name}": getattr(estimators, name) for name in estimators.__all__}
    functions |= {f"{kind}.{name}": method for kind, each in classes.items() for name, method in own_methods(each)}
    return {
        name: [
            [each.name, each.kind.name, repr(each.default)] for each in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    } | {name: [] for name in found.keys() - functions.keys()}


def own_methods(kind):
    """Without scikit-learn's. Users make estimators, and get all other objects from functions."""
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        is_public = not name.startswith("_") or (name == "__init__" and hasattr(kind, "fit"))
        if is_public and method.__module__.startswith("daskqr"):
            yield name, method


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
        field = xr.DataArray(np.load("a.npy"), dims=["time", "x"], name="v")
        field.to_netcdf("a.nc", engine="h5netcdf")
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main(["eof", "a.nc", "--components", "2", "--json", "-o", "out.nc"]) == 0
        with xr.open_dataset("out.nc", engine="h5netcdf") as modes:
            shapes = {name: [each.dtype.kind, *each.dims] for name, each in modes.variables.items()}
        found["eof"] = {"json": list(json.loads(out.getvalue())), "arrays": shapes}
    return found


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags(), "results": results()}, sort_keys=True))
