"""Files, and polars and Arrow tables, as pandas tables or NumPy arrays, with nothing rounded."""

import importlib.util
import operator
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import dask.array as da
import numpy as np
from distributed import Client

from ..graph.tasks import compute_objects, map_objects, objects_from
from ..hints import DataFrame, Series
from ..rows import ColumnTypes, ExactRead, ExactRows, NumberType, Sharded, integers_of, long_columns
from ..text import warn
from .column_forms import Categories, Findings, Form, Numbers, column_of, common_dtype

if TYPE_CHECKING:
    import pandas

    from ..rows.kinds import polars, pyarrow

ColumnarFrame: TypeAlias = "polars.PolarsTable | pyarrow.ArrowTable"
Column: TypeAlias = "np.ndarray | pandas.api.extensions.ExtensionArray"
TableBlock: TypeAlias = np.ndarray | DataFrame | Series


def has_pandas() -> bool:
    return importlib.util.find_spec("pandas") is not None


def warn_of_lost_names() -> None:
    warn("on_ranks needs pandas to pass on the names of columns, so the blocks are plain arrays")


def _as_one_array(forms: Sequence[Form] | None, *, is_named: bool, name: str) -> np.dtype | None:
    """The array's dtype, or None if the columns are to arrive in pandas. No `forms` stand for text or dates."""
    dtype = None if forms is None else common_dtype(forms)
    if has_pandas():
        return None if is_named else dtype
    if dtype is None:
        raise ImportError(
            f"no one array holds the columns of {name} as they are, so on_ranks needs pandas: "
            "pip install pandas (daskqr's [dataframe] extra)"
        )
    if is_named:
        warn_of_lost_names()
    return dtype


def _in_pandas(columns: Sequence[Column], names: Sequence[str] | None, height: int) -> TableBlock:
    import pandas

    if names is None:
        return pandas.Series(columns[0], copy=False)
    table = pandas.DataFrame(dict(enumerate(columns)), index=pandas.RangeIndex(height), copy=False)
    table.columns = list(names)  # which may repeat
    return table


def named(numbers: np.ndarray, names: Sequence[str]) -> DataFrame:
    import pandas

    return pandas.DataFrame(numbers, columns=list(names), copy=False)


def whole_table(x: ColumnarFrame) -> TableBlock:
    columns, forms = [], []
    for position in range(x.width):
        column, form = _converted_column(cast(ColumnarFrame, x.column(position)))
        columns.append(column)
        forms.append(form)
    known = [form for form in forms if form is not None]
    dtype = _as_one_array(known if forms and len(known) == len(forms) else None, is_named=x.ndim == 2, name=x.name)
    if dtype is None:
        return _in_pandas([column() for column in columns], x.names, x.shape[0])
    return columns[0]() if x.ndim == 1 else np.stack([column() for column in columns], axis=1, dtype=dtype)


def _converted_column(x: ColumnarFrame) -> tuple[Callable[[], Column], Form | None]:
    """The column is made later, since that may need pandas."""
    if x.categorical:
        categories = Categories.of(labelled := x.labelled(0, x.shape[0]))
        return lambda: categories.column([labelled]).set_ordered(x.is_ordered), categories
    if not isinstance(x.stored_dtypes()[0], np.dtype):
        return lambda: x.native[0].to_pandas().array, None
    values, types = x.read(0, x.shape[0])[0], [NumberType(x.dtype, x.exact_dtype)]
    rows = ExactRows(values[:, None], {}, {})
    if long_columns(rows.numbers, types):
        exact = values if values.dtype.kind in "iu" else integers_of(x.labelled(0, x.shape[0]))
        rows = rows._replace(integers={} if exact is None else {0: exact})
    (form,) = Findings.of([rows], types).forms(types, x.name)
    return partial(column_of, [rows], 0, form), form


def file_blocks(client: Client, given: Mapping[str, Sharded]) -> dict[str, da.Array]:
    """Selections of one source, as arrays whose chunks are blocks.

    They are read now, and together, so that all lose the same rows to `drop_missing`.
    """
    types = {name: x.column_types for name, x in given.items()}
    shards = objects_from(next(iter(given.values())).exact_shards(given))
    read = client.persist(map_objects(operator.call, shards))
    reports = compute_objects(map_objects(partial(_report, types), read, name=f"findings-{uuid.uuid4().hex}"))
    findings = [each for each, _ in reports]
    if n_dropped := sum(count for _, count in reports):
        warn(f"dropped {n_dropped:,} row(s) with a missing value")
    arrays = {}
    for name, x in given.items():
        forms = Findings.of_all(each[name] for each in findings).forms(types[name], name)
        dtype = _as_one_array(forms, is_named=x.ndim == 2 and not x.made_up_names, name=name)
        arrays[name] = da.blockwise(
            _BlockMaker(name, x.names, forms, dtype).of,
            "ij"[: x.ndim],
            *(read, "i"),
            name=f"file_rows-{uuid.uuid4().hex}",
            new_axes=dict(zip("j", x.shape[1:], strict=False)),
            adjust_chunks={"i": tuple(each[name].height for each in findings)},
            meta=np.empty([0] * x.ndim),
            align_arrays=False,
        )
    return arrays


def _report(types: Mapping[str, ColumnTypes], read: ExactRead) -> tuple[dict[str, Findings], int]:
    findings = {name: Findings.of((block[name] for block in read.blocks), each) for name, each in types.items()}
    return findings, read.n_dropped


class _BlockMaker(NamedTuple):
    """With a `dtype`, it is one array."""

    operand: str
    names: Sequence[str] | None
    forms: Sequence[Form]
    dtype: np.dtype | None

    def of(self, read: ExactRead) -> TableBlock:
        blocks = [block[self.operand] for block in read.blocks]
        if self.names is not None and blocks and self._all_have(blocks[0].numbers.dtype):
            numbers = np.concatenate([rows.numbers for rows in blocks])  # the usual table, which need not be split
            return numbers if self.dtype is not None else named(numbers, self.names)
        columns = [column_of(blocks, i, form) for i, form in enumerate(self.forms)]
        if self.dtype is None:
            return _in_pandas(columns, self.names, len(columns[0]))
        return columns[0] if self.names is None else np.stack(columns, axis=1, dtype=self.dtype)

    def _all_have(self, dtype: np.dtype) -> bool:
        return all(isinstance(form, Numbers) and form.dtype == dtype for form in self.forms)
