"""What a worker's rank sends back to the client, where no communicator can follow."""

import io
import pickle
from collections.abc import Callable
from typing import NoReturn

import cloudpickle

from ..engine import SerialEngine, SerialQ
from ..models.fitted import Fitted
from ..mpi.engine import MpiEngine
from ..text import message_of


class _WithoutRanks(SerialEngine):
    def run(self, method: Callable[..., object], *arguments: object, **options: object) -> NoReturn:
        raise ValueError(
            "only r of a factorization comes back from on_ranks; apply its Q inside the function, or use daskqr.factor"
        )


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        if isinstance(value, Fitted):  # it goes on with Dask, as one that the client had made would
            return object.__new__, (type(value),), value.__getstate__() | {"_engine": "dask"}
        if isinstance(value, MpiEngine):
            return _WithoutRanks, ()
        if isinstance(value, SerialQ):
            return SerialQ, (value.engine, value.reduction, None, None, None, ())
        return super().reducer_override(value)


def pickled_for_client(result: object) -> bytes:
    try:
        _Pickler(buffer := io.BytesIO()).dump(result)
    except Exception as error:
        raise TypeError(
            f"the function returned a {type(result).__name__}, which cannot be sent to the client "
            f"({message_of(error)}); use it inside the function, and return arrays"
        ) from None
    return buffer.getvalue()


def unpickled_result(pickled: bytes, rank: int) -> object:
    try:
        return pickle.loads(pickled)
    except (Exception, SystemExit) as error:
        raise TypeError(
            f"what the function returned on rank {rank} of the workers cannot be unpickled on the client "
            f"({type(error).__name__}: {message_of(error)}); use it inside the function, and return arrays"
        ) from error
