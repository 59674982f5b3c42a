"""The errors and warnings of a user's function, on their way to the client.

Their classes are the user's, so any step may fail: printing, pickling, or building them again.
"""

import contextlib
import pickle
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import cloudpickle
from distributed.core import error_message

from ..text import message_of, printed


class Raised(NamedTuple):
    """Plain values, which always arrive. `pickles` has the thing itself, in ever less faithful forms."""

    class_name: str
    text: str
    builtin: type[BaseException]  # the nearest among its bases
    pickles: tuple[bytes, ...]
    traceback: str = ""

    @classmethod
    def of_error(cls, error: BaseException) -> "Raised":
        return cls.of(error, lambda: _with_traceback(error))._replace(traceback=formatted(error))

    @classmethod
    def of(cls, raised: BaseException, *best_forms: Callable[[], bytes]) -> "Raised":
        kind, text, pickles = type(raised), message_of(raised), []
        for form in (
            *best_forms,
            lambda: cloudpickle.dumps(_Unconstructed(kind, raised.args, vars(raised))),
            lambda: cloudpickle.dumps(_Unconstructed(kind, (text,), {})),
        ):
            with contextlib.suppress(BaseException):
                pickles.append(form())
        return cls(kind.__name__, text, _nearest_builtin(kind), tuple(pickles))

    def _rebuilt(self) -> Iterator[BaseException]:
        for pickled in self.pickles:
            try:
                found = pickle.loads(pickled)
            except (Exception, SystemExit):
                continue
            if isinstance(found, self.builtin) and type(found).__name__ == self.class_name:
                yield found

    def as_warning(self) -> Warning:
        for found in self._rebuilt():
            if isinstance(found, Warning) and printed(found, str) == self.text:
                return found
        kind = self.builtin if issubclass(self.builtin, Warning) else UserWarning
        return kind(f"{self.class_name}: {self.text}")

    def as_error(self, note: str) -> BaseException:
        error = next(self._rebuilt(), None)
        if error is None:
            error = self._stand_in()
        with contextlib.suppress(Exception):  # its class may forbid new attributes
            error.add_note(note if error.__traceback__ else f"{note}:\n{self.traceback}")
        return error

    def _stand_in(self) -> BaseException:
        message = f"{self.class_name}: {self.text}"
        try:
            return self.builtin(message)
        except TypeError:  # a few need more than a message, as UnicodeError's do
            return RuntimeError(message)


def _with_traceback(error: BaseException) -> bytes:
    """As Dask pickles it, with its causes too."""
    cloudpickle.dumps(error)  # if this fails, so would Dask, which logs that at length
    return bytes(error_message(error)["exception"].data)


class _Unconstructed:
    """Unpickles as an exception whose constructor has not run, since that may take other arguments than `args`."""

    def __init__(self, kind: type[BaseException], args: tuple[object, ...], attributes: dict[str, object]) -> None:
        self._arguments = kind, args, attributes

    def __reduce__(self) -> tuple[object, ...]:
        return _without_constructor, self._arguments


def _without_constructor(
    kind: type[BaseException], args: tuple[object, ...], attributes: dict[str, object]
) -> BaseException:
    raised = _nearest_builtin(kind).__new__(kind, *args)
    object.__setattr__(raised, "args", args)
    vars(raised).update(attributes)
    return raised


def _nearest_builtin(kind: type[BaseException]) -> type[BaseException]:
    return next(each for each in kind.__mro__ if each.__module__ == "builtins" and issubclass(each, BaseException))


def formatted(error: BaseException) -> str:
    try:
        return "".join(traceback.format_exception(error))
    except BaseException:
        return f"{type(error).__name__}: {message_of(error)}\n"


_collected: ContextVar[dict[tuple[type, str], Warning] | None] = ContextVar("collected", default=None)


class _WhileCollecting(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _collected.get() is not None


class _OfThisThread(Warning, metaclass=_WhileCollecting):
    """In a filter, it matches every warning of a thread that collects them, and none of any other."""


@contextlib.contextmanager
def collected_warnings() -> Iterator[dict[tuple[type, str], Warning]]:
    """This thread's, each once. The filters belong to the whole process, which may be the client's too."""
    show = warnings.showwarning

    def collect_or_show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if (found := _collected.get()) is not None and isinstance(message, Warning):
            found.setdefault((category, message_of(message)), message)
        else:
            show(message, category, *place, **named)

    collected: dict[tuple[type, str], Warning] = {}
    token = _collected.set(collected)
    try:
        with warnings.catch_warnings():  # which also undoes what the function does to the filters
            warnings.simplefilter("always", _OfThisThread)
            warnings.showwarning = collect_or_show
            yield collected
    finally:
        _collected.reset(token)
