import pytest

from tests.support.ranks import start_ranks


@pytest.fixture(scope="module", params=[1, 2, 3, 4, 7], ids="{} ranks".format)
def ranks(request):
    with start_ranks(request.param) as started:
        yield started


@pytest.fixture(scope="module")
def three_ranks():
    with start_ranks(3) as started:
        yield started
