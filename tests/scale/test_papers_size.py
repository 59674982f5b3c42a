"""The paper's largest run, 1,000,000 x 50 on 256 ranks, all on this machine. It checks answers, and not speed."""

import pickle
from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.support.matrices import assert_is_qr_of, assert_is_r_of
from tests.support.processes import ROOT, python, run_ok

RANKS, ROWS, COLUMNS, SECONDS = 256, 1_000_000, 50, 3600
pytestmark = [pytest.mark.scale, pytest.mark.timeout(SECONDS + 300)]


@pytest.fixture(scope="module")
def a():
    return np.random.default_rng(0).normal(size=(ROWS, COLUMNS)) * np.geomspace(1e-3, 1e3, COLUMNS)


@pytest.fixture(scope="module")
def b(a):
    return 3 + a @ (1 / abs(a[0])) + np.random.default_rng(1).normal(size=ROWS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, a, b):
    folder = tmp_path_factory.mktemp("scale")
    np.save(folder / "a.npy", a)
    np.save(folder / "b.npy", b)
    command = python("-m", "tests.scale.job", folder, ranks=RANKS)
    run_ok(command, cwd=ROOT, env={"OPENBLAS_NUM_THREADS": "1"}, timeout=SECONDS)
    return folder


@pytest.fixture(scope="module")
def on_all_ranks(folder):
    found = [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(RANKS)]

    def same_bits(name):
        values = [each[name] for each in found]
        assert len({x.tobytes() if isinstance(x, np.ndarray) else repr(x) for x in values}) == 1
        return values[0]

    return same_bits


@pytest.mark.parametrize("method", ["allreduce", "tree", "hosts"])
def test_r(a, on_all_ranks, method):
    assert_is_r_of(a, on_all_ranks(method))


def test_qr(a, folder, on_all_ranks):
    assert_is_qr_of(a, np.vstack([np.load(folder / f"q-{rank}.npy") for rank in range(RANKS)]), on_all_ranks("qr"))


def test_regress(a, b, on_all_ranks):
    expected = sm.OLS(b, sm.add_constant(a)).fit(method="qr")
    assert_allclose(on_all_ranks("coef"), expected.params, rtol=1e-10)
    assert_allclose(on_all_ranks("stderr"), expected.bse, rtol=1e-10)


def test_one_ranks_nan(on_all_ranks):
    assert f"rank {RANKS * 3 // 4}" in on_all_ranks("error") and "NaN" in on_all_ranks("error")
    assert np.array_equal(on_all_ranks("after the error"), on_all_ranks("allreduce"))


def leaves(tree):
    return [tree] if isinstance(tree, int) else leaves(tree[1]) + leaves(tree[2])


def test_the_tree_that_mpi_picks(on_all_ranks, capsys):
    for trace in on_all_ranks("traces"):
        assert leaves(trace.tree) == list(range(RANKS))
        counts = ", ".join(f"{k} on {ranks} ranks" for k, ranks in sorted(Counter(trace.merges_per_rank).items()))
        with capsys.disabled():
            print(f"\n{trace.description}\ndepth {trace.depth}; merges: {counts}")
