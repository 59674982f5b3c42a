import contextlib
import functools
import signal

import pytest
from hypothesis import HealthCheck, settings

from daskqr.kernel.blas_threads import blas_libraries
from daskqr.kernel.choice import available_kernels
from tests.support.command import Command
from tests.support.engines import DaskRunner, MpiRunner
from tests.support.ranks import start_ranks

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
# A background job ignores Ctrl-C, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread_for_the_checks():
    """Its threads would spin on cores that other tests need. Processes that tests start are not limited."""
    with blas_libraries().limit(limits=1):
        yield


@pytest.fixture(params=available_kernels())
def kernel(request, monkeypatch):
    monkeypatch.setenv("DASKQR_KERNEL", request.param)
    return request.param


@pytest.fixture(scope="session")
def shared_ranks():
    """From a count to running ranks. All tests share them, since their imports take seconds, so leave them as found."""
    with contextlib.ExitStack() as running:
        yield functools.cache(lambda size: running.enter_context(start_ranks(size)))


@pytest.fixture(params=[1, 2, 3, 4, 7], ids="{} ranks".format)
def ranks(request, shared_ranks):
    return shared_ranks(request.param)


@pytest.fixture
def three_ranks(shared_ranks):
    return shared_ranks(3)


@pytest.fixture(scope="module", params=["dask", pytest.param("mpi", marks=pytest.mark.mpi)])
def engine(request, shared_ranks):
    return DaskRunner() if request.param == "dask" else MpiRunner(shared_ranks(3))


@pytest.fixture
def daskqr(capsys, tmp_path, monkeypatch):
    """The command, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Command(capsys)
