import asyncio
import gc
import logging
from datetime import timedelta

from tornado.locks import Event

from daskqr.cluster.quiet import silence, warnings_only


def unread_errors(caplog):
    """What asyncio logs of a timer as Dask's `BatchedSend` sets it, and of an error of the user's."""

    async def leave_both_unread():
        asyncio.get_running_loop().create_future().set_exception(TimeoutError("the user's"))
        await asyncio.wait([Event().wait(timedelta(milliseconds=1))])

    gc.collect()
    caplog.clear()
    asyncio.run(leave_both_unread())
    gc.collect()
    return sorted(str(record.exc_info[1]) for record in caplog.records if record.name == "asyncio")


def test_a_timer_that_fires_as_the_cluster_ends_is_not_reported(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("asyncio"), "filters", [])
    assert unread_errors(caplog) == ["Timeout", "the user's"]
    with warnings_only():
        silence()
    assert unread_errors(caplog) == ["the user's"]
