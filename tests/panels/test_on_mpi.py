from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import daskqr.mpi
from daskqr.kernel import Reflectors
from daskqr.panels import factor_panels
from tests.support.matrices import assert_is_qr_of, numpy_r, random_matrix
from tests.support.panels import small_panels

pytestmark = pytest.mark.mpi


def on_small_panels(function):
    def patched(comm):
        with small_panels():
            return function(comm)

    return patched


@pytest.mark.parametrize("heights", [(40, 41, 39, 38, 40, 42, 40), (0, 3, 50, 0, 1, 9, 2), (30, 200, 0, 5, 130, 8, 1)])
def test_ranks_of_any_heights(ranks, heights):
    """The last has ranks that are too tall to hold their rows."""
    heights = heights[: ranks.size] if ranks.size > 2 else heights[1 : ranks.size + 1]
    a, b = random_matrix(sum(heights), 30), random_matrix(sum(heights), 12, seed=1)

    def job(comm):
        own_a, own_b = (np.split(x, np.cumsum(heights))[comm.rank] for x in (a, b))
        q, r = daskqr.mpi.qr(own_a, out=np.empty((len(own_a), min(a.shape))))
        residual = daskqr.mpi.factor(own_a).residual(own_b)
        return q, residual, r, daskqr.mpi.tsqr_r(own_a), daskqr.mpi.lstsq(own_a, own_b)[0]

    qs, residuals, *small = zip(*ranks.run(on_small_panels(job)), strict=True)
    for by_rank in small:
        for other in by_rank[1:]:
            assert_array_equal(other, by_rank[0])
    r, padded, x = (by_rank[0] for by_rank in small)
    assert_is_qr_of(a, np.vstack(qs), r)
    assert_allclose(padded, np.pad(numpy_r(a), ((0, 30 - len(r)), (0, 0))), atol=1e-12)
    assert_allclose(x, np.linalg.lstsq(a, b)[0], atol=1e-11)
    assert_allclose(np.vstack(residuals), b - a @ x, atol=1e-11)


@pytest.mark.parametrize(("height", "for_r", "for_q"), [(500, True, True), (1000, False, True), (3100, False, False)])
def test_the_path_goes_by_a_ranks_rows(height, for_r, for_q):
    a = random_matrix(height, 1000).astype(np.float32)
    for method, by_panels in ((daskqr.mpi.tsqr_r, for_r), (daskqr.mpi.factor, for_q)):
        with mock.patch("daskqr.engine.held_rows.factor_panels", wraps=factor_panels) as factored:
            method(a)
        assert factored.called == by_panels


@pytest.mark.parametrize("blocks", [3, 20])
def test_a_stream_that_fills_one_buffer(three_ranks, blocks):
    a = random_matrix(3 * blocks * 10, 30)

    def job(comm):
        def stream():
            buffer = np.empty((10, 30))
            for block in a.reshape(3, blocks, 10, 30)[comm.rank]:
                buffer[:] = block
                yield buffer

        return daskqr.mpi.qr(stream())[0], daskqr.mpi.tsqr_r(stream(), root=1)

    qs, (first, r, last) = zip(*three_ranks.run(on_small_panels(job)), strict=True)
    assert first is last is None
    assert_is_qr_of(a, np.vstack(qs), r)


def test_the_ranks_share_the_updates(three_ranks):
    def job(comm):
        with mock.patch.object(Reflectors, "project", autospec=True, side_effect=Reflectors.project) as update:
            daskqr.mpi.tsqr_r(random_matrix(40, 120, seed=comm.rank))
        return sum(rows.size for call in update.call_args_list for rows in call.args[1:])

    work = three_ranks.run(on_small_panels(job))
    assert max(work) < 1.3 * min(work)


def test_a_failure_on_one_rank_reaches_all_and_the_next_call_works(three_ranks):
    def failing(comm):
        with (
            mock.patch.object(Reflectors, "project", side_effect=MemoryError("no room"))
            if comm.rank == 1
            else mock.MagicMock()
        ):
            return working(comm)

    def working(comm):
        return daskqr.mpi.tsqr_r(np.split(random_matrix(60, 30), 3)[comm.rank])

    with pytest.raises(MemoryError, match=r"^rank 1: no room$"):
        three_ranks.run(on_small_panels(failing))
    assert_allclose(three_ranks.run(on_small_panels(working))[2], numpy_r(random_matrix(60, 30)), atol=1e-12)
