"""What scikit-learn reads goes through its checks, and gets its errors. All else goes to an engine as it is."""

from numbers import Real

import numpy as np
from sklearn.utils import check_array

from ..engine import Engine, SerialEngine
from ..hints import Comm, Input
from ..models.fitted import engine_at
from ..rows import Named, Operand, is_stream, libraries_of, recognise, warn_of_other_orders

_FEWEST_BYTES_TO_SHARE = 2 << 20


def is_plain(x: object) -> bool:
    """Whether scikit-learn would read it as it stands: without a mask, and with no loading or copying to do."""
    if libraries := set(libraries_of(x)):
        return libraries <= {"numpy", "pandas", "scipy"} and not np.ma.isMaskedArray(x)
    return not isinstance(getattr(x, "dtype", None), np.dtype)


def is_checked(x: object, engine: Engine, block_ndim: int = 2) -> bool:
    return is_plain(x) and not (engine.team.is_shared and is_stream(x, block_ndim))


def engine_for(*operands: object, comm: Comm | None = None) -> Engine:
    if comm is not None:
        return engine_at("mpi", comm)
    small = all(x is None or (is_plain(x) and _bytes(x) < _FEWEST_BYTES_TO_SHARE) for x in operands)
    return SerialEngine() if small else engine_at("dask")


def _bytes(x: object) -> int:
    return 8 * int(np.prod(x.shape)) if hasattr(x, "shape") else 0


def checked_follower(x: Input | None, name: str, engine: Engine, *, of_stream: bool) -> Input | None:
    """y, or the weights."""
    if x is None or not is_checked(x, engine, 1 if of_stream else 2):
        return x
    values = check_array(x, ensure_2d=False, ensure_min_samples=int(not engine.team.is_shared), input_name=name)
    return with_labels(values, x, "b" if name == "y" else "weights")


def with_labels(values: Input, original: object, name: str) -> Input:
    """scikit-learn's checks drop the index. They compare only column labels that are text, and not between ranks."""
    if hasattr(original, "columns") and isinstance(values, np.ndarray):
        values = Named(values, name, tuple(map(str, original.columns)))
        values.made_up_names = not all(isinstance(label, str) for label in original.columns)
    if "pandas" in libraries_of(original):
        values = recognise(values, name)
        values.row_labels = recognise(original, name).row_labels
    return values


def rows_of_weight(weight: Input | None, a: Input) -> Input | None:
    """One number stands for that of every row."""
    if not isinstance(weight, Real):
        return weight
    if not isinstance(m := next(iter(getattr(a, "shape", ())), None), int):
        raise ValueError("sample_weight is one number, but X has an unknown length; pass a weight for each row")
    return np.broadcast_to(float(weight), m)


def warn_of_labels(**operands: object) -> None:
    """For operands that no engine will see together. Beside a pandas index, that of a Dask dataframe is computed."""
    indexes = {name: index for name, x in operands.items() if (index := _index_of(x)) is not None}
    if "a" in indexes and len(indexes) > 1 and any("pandas" in libraries_of(each) for each in indexes.values()):
        warn_of_other_orders({name: computed(each) for name, each in indexes.items()})


def _index_of(x: object) -> object:
    if isinstance(x, Operand):
        return x.row_labels
    return getattr(x, "index", None) if {"pandas", "dask"} & set(libraries_of(x)) else None


def computed(x: object) -> object:
    return x.compute() if "dask" in libraries_of(x) and hasattr(x, "compute") else x
