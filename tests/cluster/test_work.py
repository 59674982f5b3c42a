import contextlib
import json

import pytest

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(300, func_only=True)]


def test_results_agree_with_numpy_and_use_every_worker(three_workers):
    findings = three_workers.job("agreement")
    assert list(findings) == ["r", "q", "lstsq", "regress"]
    for finding in findings.values():
        assert finding["error"] < 1e-12
        assert finding["workers"] == 3


def test_only_triangles_cross_the_network(three_workers):
    triangles = 48 * 50**2 * 8
    moved = three_workers.job("traffic")
    print("bytes between workers, and through their network cards:", moved)
    # The same bound for both heights, although a single tall chunk is eight times it.
    for between_workers, through_cards in moved:
        assert 0 < between_workers < 1.2 * triangles
        assert through_cards < 2 * triangles


def test_ten_gigabytes_on_small_workers(three_workers):
    found = three_workers.job("ten_gigabytes")
    assert found["bytes"] == 10**10
    assert found["error"] < 1e-14
    assert sorted(found["after"]) == sorted(found["before"])
    assert [state[2:] for state in found["after"]] == [[400 * 2**20, 0]] * 3


def test_eight_clients_at_once(three_workers):
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(three_workers.start_job("own_answer", i, "/data/eight")) for i in range(8)]
        outputs = [client.communicate(timeout=200) for client in clients]
    for stdout, stderr in outputs:
        assert stdout, stderr
        assert json.loads(stdout) < 1e-14
