"""The calls of `panels`, made at once. Every process goes through all of them, and makes those that it owns."""

from collections import defaultdict

import numpy as np

from ..panels import Call, Handle, Runner
from .team import Team

_LOST = ...  # in the place of a value that an error kept from being made. It is still itself when unpickled.


class StepRunner(Runner):
    """An error waits for `result`, since the other processes are expecting this one's messages until then."""

    def __init__(self, team: Team) -> None:
        self._team, self._rank = team, team.share.rank
        self._error: BaseException | None = None

    def run(self, name: str, calls: list[Call]) -> list[Handle]:
        received, results = self._exchanged(calls), []
        while calls:
            call = calls.pop()
            results.append(Handle(self._made(call, received) if call.owner == self._rank else None, call.owner))
        return results[::-1]

    def result(self, handle: Handle) -> np.ndarray | None:
        """The array, in the process that has it. All must ask."""
        self._team.agreed(self._raise_error)
        assert handle.content is None or isinstance(handle.content, np.ndarray)
        return handle.content

    def _exchanged(self, calls: list[Call]) -> dict[Handle, object]:
        """The values that this process needs of others. Each travels once, however many calls take it."""
        outgoing, incoming = defaultdict[int, list[object]](list), defaultdict[int, list[Handle]](list)
        needs = ((each, call.owner) for call in calls for each in call.arguments if isinstance(each, Handle))
        for handle, receiver in dict.fromkeys(needs):
            if handle.owner == self._rank != receiver:
                outgoing[receiver].append(handle.content)
            elif receiver == self._rank != handle.owner:
                incoming[handle.owner].append(handle)
        values = self._team.exchange(outgoing, incoming) if outgoing or incoming else {}
        return {handle: value for rank in incoming for handle, value in zip(incoming[rank], values[rank], strict=True)}

    def _made(self, call: Call, received: dict[Handle, object]) -> object:
        values = [received.get(each, each.content) if isinstance(each, Handle) else each for each in call.arguments]
        if self._error is not None or any(value is _LOST for value in values):
            return _LOST
        try:
            return call.function(*values)
        except BaseException as error:  # even an exit must not leave the others waiting
            self._error = error
            return _LOST

    def _raise_error(self) -> None:
        if self._error is not None:
            raise self._error
