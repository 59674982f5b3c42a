import contextlib
import functools
import gc
import multiprocessing
import signal
import subprocess

import dask
import distributed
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
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=15)
# A background job ignores Ctrl-C, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="no processes or clusters, one kernel, and fewer examples")


def pytest_configure(config):
    settings.load_profile("quick" if config.option.quick else "seeded")


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        metafunc.parametrize(
            "kernel", available_kernels()[: 1 if metafunc.config.option.quick else None], indirect=True
        )


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all the libraries and tests again
    gc.set_threshold(20_000)  # Dask's graphs are many small objects


@pytest.fixture(autouse=True, scope="session")
def _no_processes_if_quick(pytestconfig):
    """A test is left out at the moment that it would start one, so none needs a mark."""
    with pytest.MonkeyPatch.context() as patch:
        starters = (subprocess.Popen, multiprocessing.process.BaseProcess, distributed.Client, distributed.LocalCluster)
        for starter in starters if pytestconfig.option.quick else ():
            patch.setattr(starter, "__new__", lambda *_, **__: pytest.skip("it starts a process or a cluster"))
        yield


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread_for_the_checks():
    """Its threads would spin on cores that other tests need. Processes that tests start are not limited."""
    with blas_libraries().limit(limits=1):
        yield


@pytest.fixture
def kernel(request, monkeypatch):
    monkeypatch.setenv("DASKQR_KERNEL", request.param)
    return request.param


@pytest.fixture(scope="session")
def shared_ranks():
    """From a count to running ranks. All tests share them, since their imports take seconds, so leave them as found."""
    with contextlib.ExitStack() as running:
        yield functools.cache(lambda size: running.enter_context(start_ranks(size)))


@pytest.fixture(scope="session")
def worker_processes():
    """The address of a Dask cluster that all tests share."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    # It is mostly idle, and would spend a sixth of a core on watching itself.
    unwatched = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
    }
    with dask.config.set(unwatched):
        cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster:
        yield cluster.scheduler_address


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
