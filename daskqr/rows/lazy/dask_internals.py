"""Every private name of Dask and distributed that daskqr uses. A test keeps them out of all other modules.

Any release of Dask may change them, so there are two rules:

- What we import or read is looked up when it is needed. If it is gone, the feature that needs it raises an error
  that says so. `tsqr_r` of an array needs none of them.
- The names of Dask's functions and tasks only ever allow something. One that changes is no longer recognised,
  and what is not recognised is refused.

A collection's `_meta` is not here. Despite its underscore, Dask's manual tells users to read it.
"""

import enum
import functools
import importlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, Protocol, cast

import dask
from dask.task_spec import GraphNode, Task
from dask.typing import Key

from ...hints import DataFrame

_EXPRESSIONS = "dask.dataframe.dask_expr._expr"
_REDUCTIONS = "dask.dataframe.dask_expr._reductions"
_SHUFFLES = "dask.dataframe.dask_expr._shuffle"
_GROUPBY = "dask.dataframe.dask_expr._groupby"

# The module that has each name.
HOMES = {
    "convert_legacy_graph": "dask._task_spec",
    "_threads_queues": "distributed._concurrent_futures_thread",
    **dict.fromkeys(["Blockwise", "Fused", "Projection", "Head", "Tail", "optimize_blockwise_fusion"], _EXPRESSIONS),
    "NLargest": _REDUCTIONS,  # the base of nsmallest's class too
    **dict.fromkeys(["SortValues", "SetIndex"], _SHUFFLES),
    **dict.fromkeys(["Assign", "AssignAlign", "Filter", "MapPartitions", "MaybeAlignPartitions"], _EXPRESSIONS),
    "FusedIO": "dask.dataframe.dask_expr.io.io",
    "Concat": "dask.dataframe.dask_expr._concat",
}
DATAFRAMES = "read a Dask dataframe"
TASK_THREAD_PREFIX = "Dask-Default-Threads"


class UnsupportedDaskError(RuntimeError):
    def __init__(self, name: str, feature: str) -> None:
        super().__init__(name, feature)

    def __str__(self) -> str:
        name, feature = self.args
        return (
            f"daskqr cannot {feature} with Dask {dask.__version__}, which no longer has {name}; "
            "upgrade daskqr, or install an earlier Dask"
        )


def private(name: str, feature: str) -> Any:
    """One of HOMES. `feature` says what cannot be done without it."""
    try:
        return getattr(importlib.import_module(HOMES[name]), name)
    except (ImportError, AttributeError) as error:
        raise UnsupportedDaskError(f"{HOMES[name]}.{name}", feature) from error


def as_tasks(graph: Mapping[Key, object], feature: str) -> dict[Key, GraphNode]:
    """The graph with objects in place of the tuples that some of Dask's layers still hold."""
    return private("convert_legacy_graph", feature)(dict(graph))


def task_thread_queues() -> dict[object, object]:
    """The threads that Python waits for at exit."""
    return private("_threads_queues", "leave running tasks behind at exit")


class Expression(Protocol):
    """What we use of the expressions behind a dataframe. Dask has no public type for them."""

    _name: str
    _meta: DataFrame
    operands: list[object]
    frame: "Expression"
    columns: list[Hashable]
    ndim: int
    npartitions: int
    known_divisions: bool

    def __init__(self, *operands: object) -> None: ...
    def __getitem__(self, columns: list[Hashable]) -> "Expression": ...
    def __dask_graph__(self) -> Mapping[Key, object]: ...
    def __dask_keys__(self) -> list[list[Key]]: ...
    def dependencies(self) -> list["Expression"]: ...
    def walk(self) -> Iterator["Expression"]: ...
    def find_operations(self, kind: type["Expression"]) -> Iterator["Expression"]: ...
    def simplify(self) -> "Expression": ...
    def rewrite(self, kind: str, rewritten: dict[str, "Expression"]) -> "Expression": ...
    def lower_completely(self) -> "Expression": ...
    def optimize(self, fuse: bool) -> "Expression": ...


def name_of(expression: Expression) -> str:
    """The name of its tasks, which equal expressions share."""
    try:
        return str(expression._name)
    except AttributeError as error:
        raise UnsupportedDaskError("Expr._name", DATAFRAMES) from error


def is_partitionwise(expression: Expression) -> bool:
    return isinstance(expression, private("Blockwise", DATAFRAMES))


def is_fused(expression: Expression) -> bool:
    return isinstance(expression, private("Fused", DATAFRAMES))


def is_projection(expression: Expression) -> bool:
    return isinstance(expression, private("Projection", DATAFRAMES))


def fused(expression: Expression) -> Expression:
    return private("optimize_blockwise_fusion", DATAFRAMES)(expression)


def may_be_ranking(expression: Expression) -> bool:
    """Whether it takes the top rows by a column. Without Dask's names for that, whatever joins partitions may."""
    try:
        ranking, head, tail, *sorts = (
            private(name, DATAFRAMES) for name in ("NLargest", "Head", "Tail", "SortValues", "SetIndex")
        )
    except UnsupportedDaskError:
        return bool(expression.dependencies()) and not is_partitionwise(expression)
    if isinstance(expression, (head, tail)):
        return isinstance(expression.frame, tuple(sorts))
    return isinstance(expression, ranking)


def may_align_columns(expression: Expression) -> bool:
    """Whether it joins the columns of tables by their labels, in an order that need not be any one table's.

    Without Dask's names for that, whatever has several inputs and is not partitionwise may.
    """
    try:
        assign, concat = (private(name, DATAFRAMES) for name in ("AssignAlign", "Concat"))
    except UnsupportedDaskError:
        return len(expression.dependencies()) > 1 and not is_partitionwise(expression)
    if isinstance(expression, concat):
        return bool(expression.axis == 1)
    return isinstance(expression, assign) and any(each.npartitions > 1 for each in expression.dependencies())


def may_need_other_columns(expression: Expression, tables: Sequence[Expression]) -> bool:
    """Whether Dask may change a column of this dataframe by leaving other columns out of its input `tables`.

    A concat then loses the tables that have no column left, and arithmetic aligns what is left with all of a series.
    """
    if len(tables) < 2 or expression.ndim < 2:
        return False
    try:
        concat, aligning, *harmless = (
            private(name, DATAFRAMES) for name in ("Concat", "MaybeAlignPartitions", "Assign", "AssignAlign", "Filter")
        )
    except UnsupportedDaskError:
        return True
    if isinstance(expression, concat):
        return bool(expression.axis == 1) or any(set(each.columns) != set(expression.columns) for each in tables)
    is_row_by_row = is_partitionwise(expression) or isinstance(expression, aligning)
    return is_row_by_row and not isinstance(expression, tuple(harmless))


def may_see_partitions(expression: Expression) -> bool:
    """Whether it calls a function of the user's, whose result may depend on where the partitions are cut."""
    try:
        return type(expression) is private("MapPartitions", DATAFRAMES)
    except UnsupportedDaskError:
        return True


def with_files_apart(expression: Expression) -> Expression:
    """The expression, or if it reads several files into each partition, the one that it was made from."""
    is_joined = isinstance(expression, private("FusedIO", "run map_partitions on a Dask dataframe"))
    return cast(Expression, expression.operands[0]) if is_joined else expression


def partitionwise_class(name: str, module: str, operation: Callable[[object], object]) -> type[Expression]:
    """A new kind of expression, which calls `operation` on each partition of its `frame` and keeps the columns."""
    base = private("Blockwise", DATAFRAMES)
    if not hasattr(base, "_parameters"):
        raise UnsupportedDaskError("Expr._parameters", DATAFRAMES)
    members = {
        "__module__": module,
        "_parameters": ["frame"],
        "_meta": property(lambda self: self.frame._meta),
        "operation": staticmethod(operation),
    }
    return type(name, (base,), members)


def csv_header(read: functools.partial[object]) -> bytes | None:
    """The line that `dd.read_csv`'s function puts before a block, or None if it puts none."""
    header, options = read.keywords.get("header"), read.keywords.get("kwargs")
    if not isinstance(header, bytes) or not isinstance(options, dict):
        raise LookupError
    return header if header and options.get("names") is None else None


# What the functions in a dataframe's graph do to its rows.


class Effect(enum.Enum):
    KEEPS_ORDER = enum.auto()  # however the rows are cut into partitions
    READS_ORDER = enum.auto()  # as cumsum does: it keeps the order, but its values depend on it
    READS_FILES = enum.auto()  # into the same partitions, whichever columns are wanted
    READS_PARQUET = enum.auto()  # into fewer partitions, the fewer columns are wanted
    RECUTS = enum.auto()  # in order, at the same places whichever columns are wanted
    RECUTS_BY_SIZE = enum.auto()
    SAMPLES_BOUNDS = enum.auto()  # of the partitions that a sort will make
    SORTS = enum.auto()
    MERGES = enum.auto()  # two partitions
    REORDERS = enum.auto()  # alike each time, given the same partitions
    PICKS = enum.auto()  # some rows by their position, alike each time, given the same partitions
    THROUGH_DISK = enum.auto()  # in the order in which the rows happen to arrive
    ALIGNED = enum.auto()  # by labels, which Dask leaves undone for a conversion that needs only one of the tables
    UNKNOWN = enum.auto()


def _within(module: str, names: str) -> list[str]:
    return [f"{module}.{name}" for name in names.split()]


# The first match counts. A method that is called on a partition is named as "method.dropna".
_FUNCTIONS = {
    Effect.SORTS: [f"{_SHUFFLES}.SortValuesBlockwise.operation", "method.sort_index"],
    Effect.SAMPLES_BOUNDS: ["dask.dataframe.shuffle.set_partitions_pre"],
    Effect.MERGES: ["dask.dataframe.multi.merge_chunk"],
    Effect.ALIGNED: ["daskqr.rows.lazy.one_graph._aligned"],
    Effect.THROUGH_DISK: [
        f"{_SHUFFLES}.DiskShuffle._shuffle_group",
        *_within("dask.dataframe.shuffle", "maybe_buffered_partd barrier collect"),
    ],
    Effect.REORDERS: [
        *_within(_SHUFFLES, "SimpleShuffle._shuffle_group _shuffle_transfer"),
        *_within("dask.dataframe.shuffle", "shuffle_group_2 shuffle_group_get"),
        *_within("dask.dataframe.multi", "_split_partition _merge_chunk_wrapper _concat_wrapper"),
        *_within("distributed.shuffle", "_core.p2p_barrier _shuffle.shuffle_unpack _merge.merge_unpack"),
        "dask.dataframe.dask_expr._merge.*.assign_index_merge_transfer",
        *_within(_GROUPBY, "GroupByUDFBlockwise.operation"),
        *_within("method", "align combine_first"),
    ],
    Effect.PICKS: [
        *_within("dask.dataframe.methods", "sample unique"),
        *_within(_EXPRESSIONS, "pd_split _random_split_take"),
        "method.drop_duplicates",
    ],
    Effect.READS_ORDER: [
        *_within(_GROUPBY, "First.* Last.* Head.* Tail.*"),
        *_within(_REDUCTIONS, "DropDuplicates.* NFirst.* NLast.* NLargest* NSmallest*"),
        *_within("dask.dataframe.dask_expr", "_cumulative.* _rolling._rolling_agg"),
        *_within("dask.dataframe.methods", "_cum_aggregate_apply cum*_aggregate"),
        f"{_EXPRESSIONS}._combined_parts",
        "dask.dataframe.core.safe_head",
        *_within("method", "cumsum cumprod cummin cummax head tail shift"),
    ],
    Effect.READS_PARQUET: [
        "dask.dataframe.io.parquet.core.ParquetFunctionWrapper",
        *_within("dask.dataframe.dask_expr.io", "io.FusedParquetIO.* parquet.ReadParquetPyarrowFS.*"),
    ],
    Effect.READS_FILES: [
        *_within("dask.dataframe.io", "csv._read_csv orc.* hdf.* json.* sql.* demo.*"),
        "dask.dataframe.dask_expr.datasets.*",
        "dask.bytes.core.read_block_from_file",
    ],
    Effect.RECUTS: _within(
        "dask.dataframe", "core.split_evenly methods.boundary_slice shuffle.drop_overlap shuffle.get_overlap"
    ),
    Effect.KEEPS_ORDER: [
        # Dask moves no selection of columns past a user's function, so all conversions give it the same partitions.
        *_within("dask.dataframe", "core.apply_and_enforce utils.check_meta io.io._partition_from_array"),
        *_within("dask.dataframe", "groupby.* categorical._categorize_block _pyarrow._to_string_dtype"),
        "dask.dataframe.tseries.resample._resample_series",
        "dask.utils.Dispatch.percentile",
        *_within(
            "dask.dataframe.methods", "assign assign_index values loc try_loc iloc fillna_check mean_aggregate pivot_*"
        ),
        *_within("dask.dataframe.dask_expr", "_accessor.* _str_accessor.* _dummies.* _concat.Concat*.operation"),
        *_within("dask.dataframe.dask_expr", "_groupby.* _reductions.* _quantile.* io._delayed.identity"),
        *_within(
            _EXPRESSIONS,
            "assign _return_input _check_divisions _DeepCopy.* CaseWhen.* ColumnsSetter.* Drop.* MethodOperator.* "
            "RenameFrame.* RenameSeries.* ScalarToSeries.* ToDatetime.*",
        ),
        *_within(_SHUFFLES, "AssignPartitioningIndex.* SetIndexBlockwise.* _SetIndexPost.*"),
        *_within(
            "method",
            "abs add_prefix add_suffix apply astype between clip combine copy dropna eq eval explode fillna ge gt "
            "isin isna le lt map mask ne notnull query rename_axis replace reset_index round to_frame to_series "
            "to_timestamp where std var",
        ),
        *_within("dask._task_spec", "_identity_cast *.to_container"),
        *("dask.array.*", "daskqr.*", "numpy.*", "_operator.*", "builtins.getattr", "pandas.core.tools.*"),
    ],
}
# These join partitions for many purposes, which only the names of their tasks tell apart.
_CONCATENATIONS = ("dask.dataframe.core._concat", "dask.dataframe.dispatch.concat")
_CONCATENATING_TASKS = {
    Effect.KEEPS_ORDER: ["stackpartition-*", "read_parquet-fused-*"],
    Effect.RECUTS: ["repartitiontofewer-*", "repartitiondivisions-*", "resolveoverlappingdivisions-*"],
    Effect.RECUTS_BY_SIZE: ["repartitionsize-*"],
    Effect.REORDERS: ["*taskshuffle-*", "simpleshuffle-*", "stackpartitioninterleaved-*"],
}


@functools.lru_cache(maxsize=4096)
def effect_of(function_name: str, task_name: str) -> Effect:
    name, table = (task_name, _CONCATENATING_TASKS) if function_name in _CONCATENATIONS else (function_name, _FUNCTIONS)
    matches = (effect for effect, patterns in table.items() if any(fnmatchcase(name, each) for each in patterns))
    return next(matches, Effect.UNKNOWN)


# Aggregates, which may or may not sort their keys, and the joins of a `concat`, which may have lost some of its tables.
_LABELLING_FUNCTIONS = [
    *_within("dask.dataframe", "groupby.* dask_expr._groupby.* dask_expr._concat.Concat*.operation"),
    *_within(_REDUCTIONS, "Aggregate.* ValueCounts.*"),
]
_CUMULATIVE_FUNCTIONS = "dask.dataframe.groupby._cum_*"
_LABELLING_TASKS = "stackpartitioninterleaved-*"


@functools.lru_cache(maxsize=4096)
def orders_by_label(function_name: str, task_name: str) -> bool:
    """Whether only the index of its result shows the order of the rows."""
    if function_name in _CONCATENATIONS:
        return fnmatchcase(task_name, _LABELLING_TASKS)
    is_listed = any(fnmatchcase(function_name, each) for each in _LABELLING_FUNCTIONS)
    return is_listed and not fnmatchcase(function_name, _CUMULATIVE_FUNCTIONS)


def may_leave_keys_unsorted(function_name: str, task: Task) -> bool:
    """Of a task that `orders_by_label`: whether it is an aggregate that was not asked to sort its keys."""
    options = [task.kwargs, *(each for each in task.args if isinstance(each, Mapping))]
    is_aggregate = function_name not in _CONCATENATIONS and ".Concat" not in function_name
    return is_aggregate and not any(each.get("sort") is True for each in options)


def sort_keys(sort: Task) -> list[object] | None:
    """The columns that the task sorts on: [] for the index, and None for a sort of the user's."""
    if not (keywords := sort.kwargs):
        return []
    options = keywords.get("sort_kwargs", {})
    is_plain = getattr(keywords.get("sort_function"), "method", None) == "sort_values" and "key" not in options
    return list(options["by"]) if is_plain and options.get("by") else None


def is_users_source(function_name: str, task_name: str) -> bool:
    """Whether `dd.from_map` made the task, which it names after the user's function."""
    return task_name.startswith(f"{function_name.rpartition('.')[2].strip('<>').lower()}-")


def is_array_layer(layer: object) -> bool:
    """Whether the layer holds the chunks of a Dask array, which notes its shape there."""
    return "chunk_type" in (getattr(layer, "collection_annotations", None) or ())
