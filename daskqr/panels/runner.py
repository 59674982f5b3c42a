"""What the algorithm asks of an engine: to call functions on values that may lie elsewhere, or not exist yet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple


@dataclass(frozen=True, eq=False)
class Handle:
    """Stands for a value in the process `owner`. What `content` is, only the runner knows."""

    content: object
    owner: int = 0


class Call(NamedTuple):
    """A function, which gets the values of the handles among its arguments, and must not change them."""

    function: Callable[..., object]
    arguments: Sequence[object]
    owner: int = 0


class Runner(ABC):
    @abstractmethod
    def run(self, name: str, calls: list[Call]) -> list[Handle]:
        """Calls that need nothing of each other. `name` labels their tasks. It may empty the list, to free memory."""

    def items(self, handles: Sequence[Handle], index: int) -> list[Handle]:
        """That item of each value, taken where it lies, so that the others need not travel or stay with it."""
        return self.run("item", [Call(itemgetter(index), [each], each.owner) for each in handles])
