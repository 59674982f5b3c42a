"""What a user's editor sees."""

import ast
import inspect

import pytest

import daskqr.mpi
from tests.support.processes import ROOT, python, run, script

PROGRAM = """
from typing import assert_type

import dask.array as da
import numpy as np
import scipy.sparse  # type: ignore[import-untyped]
import xarray as xr
from mpi4py import MPI

import daskqr
import daskqr.mpi


def use(a: np.ndarray, lazy: da.Array, field: xr.DataArray, sparse: scipy.sparse.csr_array) -> None:
    assert_type(daskqr.qr(a), tuple[da.Array, da.Array])
    assert_type(daskqr.qr(lazy, "r"), da.Array)
    assert_type(daskqr.qr(a, pivoting=True), tuple[da.Array, da.Array, da.Array])
    assert_type(daskqr.mpi.qr(a, "r", pivoting=True), tuple[np.ndarray, np.ndarray])
    assert_type(daskqr.svd(sparse, k=2), tuple[da.Array, da.Array, da.Array])
    assert_type(daskqr.svd([[1.0]], compute_uv=False), da.Array)
    assert_type(daskqr.svd_compressed(a, 2)[0], da.Array)
    assert_type(daskqr.lstsq(t := daskqr.open_matrix("t.csv"), t["y"])[0], da.Array)
    assert_type(daskqr.factor(a).persist().solve(a), da.Array)
    assert_type(daskqr.tsqr_r(a), da.Array)
    assert_type(daskqr.regress(a, a, cov_type="HC1"), daskqr.Fit)
    assert_type(daskqr.pca(a, 2).components, np.ndarray)
    assert_type(daskqr.eof(field, "time", k=2), xr.Dataset)
    assert_type(daskqr.eof_scores(xr.Dataset(), field), xr.DataArray)
    assert_type(daskqr.on_ranks(daskqr.mpi.regress, lazy, lazy), list[daskqr.Fit])

    assert_type(daskqr.mpi.qr(a), tuple[np.ndarray, np.ndarray])
    assert_type(daskqr.mpi.qr(iter([a]), "r", comm=MPI.COMM_SELF), np.ndarray)
    assert_type(daskqr.mpi.svd(a, out=a), tuple[np.ndarray, np.ndarray, np.ndarray])
    assert_type(daskqr.mpi.factor(a).r, np.ndarray)
    assert_type(daskqr.mpi.tsqr_r(a), np.ndarray)
    assert_type(daskqr.mpi.tsqr_r(a, root=0), np.ndarray | None)

    # --strict reports an ignore that is not needed, so each of these must be an error.
    daskqr.qr(None)  # type: ignore[call-overload]
    daskqr.qr(a, comm=MPI.COMM_SELF)  # type: ignore[call-overload]
    daskqr.regress(a, a, weight=a)  # type: ignore[call-arg]
    daskqr.mpi.pca(a, comm=3)  # type: ignore[arg-type]
    daskqr.rq(a)  # type: ignore[attr-defined]
"""


def test_mypy_knows_the_results(tmp_path):
    options = ["--strict", "--config-file=", "--follow-imports=silent", "--cache-dir", ROOT / ".mypy_cache/users"]
    result = run(python("-m", "mypy", *options, script(tmp_path, PROGRAM)), cwd=ROOT, timeout=280)
    assert result.stdout.startswith("Success"), result.stdout + result.stderr


def stub_of(home):
    return ast.parse((ROOT / home.__name__.replace(".", "/") / "__init__.pyi").read_text()).body


@pytest.mark.parametrize("home", [daskqr, daskqr.mpi], ids=["dask", "mpi"])
def test_stubs_have_the_real_parameters(home):
    options = {}
    for node in (each for each in stub_of(daskqr) + stub_of(daskqr.mpi) if isinstance(each, ast.ClassDef)):
        options[node.name] = [name for base in node.bases for name in options.get(base.id, [])]
        options[node.name] += [field.target.id for field in node.body if isinstance(field, ast.AnnAssign)]
    stubs = [node for node in stub_of(home) if isinstance(node, ast.FunctionDef) and node.name in home.__all__]
    assert len(stubs) > 5
    for stub in stubs:
        real = inspect.signature(getattr(home, stub.name)).parameters.values()
        keywords = [each.arg for each in stub.args.kwonlyargs]
        keywords += options[stub.args.kwarg.annotation.slice.id] if stub.args.kwarg else []
        assert [each.arg for each in stub.args.args] == [x.name for x in real if x.kind is not x.KEYWORD_ONLY]
        assert set(keywords) == {x.name for x in real if x.kind is x.KEYWORD_ONLY}
