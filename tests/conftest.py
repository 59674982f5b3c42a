import signal

import pytest
from hypothesis import HealthCheck, settings

from daskqr.kernel.blas_threads import blas_libraries
from daskqr.kernel.choice import available_kernels

pytest.register_assert_rewrite("tests.support")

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
