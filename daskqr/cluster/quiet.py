"""Keeping Dask's routine log off stderr."""

import contextlib
import logging
from collections.abc import Iterator

import dask


def _loggers_with_a_level() -> list[logging.Logger]:
    """Dask's other loggers follow the first of these. The Nanny's gets a level in the process of its worker."""
    return [logging.getLogger(name) for name in ("distributed", "distributed.client", "distributed.nanny")]


def _not_a_task_error(record: logging.LogRecord) -> bool:
    # The client raises the task's error itself; a second copy in the log only confuses.
    return not str(record.msg).startswith("Compute Failed")


def _not_an_unread_timer(record: logging.LogRecord) -> bool:
    # Dask batches its messages by a timer of Tornado's. If the loop stops as that fires, nothing reads its result.
    error = record.exc_info[1] if record.exc_info else None
    is_tornados = isinstance(error, TimeoutError) and error.args == ("Timeout",)
    return not (is_tornados and str(record.msg).startswith("Future exception was never retrieved"))


@contextlib.contextmanager
def warnings_only() -> Iterator[None]:
    """Drops Dask's progress messages, unless the user has configured its logging."""
    root, worker = logging.getLogger("distributed"), logging.getLogger("distributed.worker")
    levels = {logger: logger.level for logger in _loggers_with_a_level()}
    if not (dask.config.get("logging", None) or dask.config.get("distributed.logging", None)):
        root.setLevel(logging.WARNING)
        worker.addFilter(_not_a_task_error)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
        worker.removeFilter(_not_a_task_error)


def silence() -> None:
    """For shutting down, when Dask's parts report each other's departure as errors."""
    for logger in _loggers_with_a_level():
        logger.setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_not_an_unread_timer)  # it stays, since the report comes at a collection
