"""Dask's private names stay in one module, and losing one stops only its own feature."""

import ast
import functools
import re
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import daskqr
from daskqr.rows.lazy import dask_internals
from tests.support.processes import python, run_ok

PACKAGE = Path(daskqr.__file__).parent
SOURCES = {path: path.read_text() for path in PACKAGE.rglob("*.py") if path != Path(dask_internals.__file__)}
# A path into Dask through a private name, or the start of the name of a task, a thread or a class that is Dask's.
PRIVATE_TEXT = re.compile(
    r"\b(dask|distributed)(\.\w+)*\.(_[a-z]|dask_expr)|^(zpartd|\w*shuffle-|read[-_](csv|parquet)-?$|Dask-|P2P|TreeReduce)"
)


def private_names(source, own):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            texts = [f"{getattr(node, 'module', '')}.{each.name}" for each in node.names]
        else:
            texts = [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []
        yield from filter(PRIVATE_TEXT.search, texts)
        is_private = isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr not in own
        if is_private and ast.unparse(node.value) != "self" and re.search(r"(import|from) \.?(dask|distrib)", source):
            yield node.attr


def test_no_other_module_uses_a_private_name():
    ours = re.findall(r"(?:def |self\.)(_\w+)", "".join(SOURCES.values()))
    own = {*ours, "_meta", "_replace", "_asdict", "_exit", "_getframe"} - {"_name", "_parameters"}
    assert {path.name: found for path, source in SOURCES.items() if (found := list(private_names(source, own)))} == {}
    assert len(list(private_names("from dask._task_spec import Task; x._name; 'taskshuffle-'", own))) == 3


WITHOUT_EACH = """
import importlib, multiprocessing, sys, types
import daskqr, distributed, dask.array as da, dask.dataframe as dd, numpy as np, pandas as pd
from daskqr.rows.lazy.dask_internals import HOMES

rows = np.random.default_rng(0).normal(size=(40, 3))
table = pd.DataFrame(rows, columns=list("uvy"))
t = dd.from_pandas(table, npartitions=2)
top, expected = t.nlargest(20, "y").sort_values("v").head(9, -1, False), table.nlargest(20, "y").nsmallest(9, "v")


class Without(types.ModuleType):
    def __getattribute__(self, wanted):
        # As after a rename: Dask's own code still finds the thing, and ours does not.
        if wanted == name and sys._getframe(1).f_globals["__name__"].startswith("daskqr"):
            raise AttributeError(wanted)
        return super().__getattribute__(wanted)


def try_without(home):
    importlib.import_module(home).__class__ = Without
    r = daskqr.tsqr_r(da.from_array(rows, (10, 3)))
    assert np.allclose(abs(r.compute()), abs(np.linalg.qr(rows, "r")))
    try:
        x = daskqr.lstsq(top[["u"]], top.y)[0]
        assert np.allclose(x.compute(), np.linalg.lstsq(expected[["u"]], expected.y)[0])
    except RuntimeError as error:
        assert f"no longer has {home}.{name};" in str(error), error
        x = None
    print(name, "stops" if x is None else "works")


# Each in a process of its own. After a second import, Dask may still hold expressions of the first one's classes.
for name, home in HOMES.items():
    (child := multiprocessing.get_context("fork").Process(target=try_without, args=[home])).start()
    child.join()
    assert child.exitcode == 0
"""


def test_losing_a_name_never_stops_tsqr_r_of_an_array():
    lines = run_ok(python("-c", WITHOUT_EACH)).stdout.splitlines()
    assert {"Blockwise stops", "convert_legacy_graph stops", "NLargest works", "SortValues works"} <= set(lines)


def test_an_expression_without_its_name():
    with pytest.raises(RuntimeError, match="cannot read a Dask dataframe .* no longer has Expr._name"):
        dask_internals.name_of(object())


def other_label(function, blocks, parts, **options):
    return function, blocks, parts, {**options, "label": "text"}


def other_keywords(function, blocks, parts, **options):
    def read(block, part, columns, first_line, **others):
        return function.func(block, part, columns, header=first_line, **others)

    keywords = {"first_line" if key == "header" else key: value for key, value in function.keywords.items()}
    return functools.partial(read, **keywords), blocks, parts, options


def other_blocks(function, blocks, parts, **options):
    def read(i, part, columns, **others):
        return function.func(blocks[i](), part, columns, **others)

    return functools.partial(read, **function.keywords), range(len(blocks)), parts, options


@pytest.mark.parametrize(
    ("change", "message"),
    [(other_label, "1.csv has another header"), (other_keywords, "cannot check"), (other_blocks, "cannot check")],
)
def test_headers_are_checked_or_refused_if_read_csv_changes(tmp_path, monkeypatch, change, message):
    def from_map(*arguments, original=dd.from_map, **options):
        *arguments, options = change(*arguments, **options)
        return original(*arguments, **options)

    for i, names in enumerate(["uv", "vu"]):
        pd.DataFrame({"u": np.arange(1000.0), "v": 1.0})[list(names)].to_csv(tmp_path / f"{i}.csv", index=False)
    monkeypatch.setattr(dd, "from_map", from_map)
    t = dd.read_csv(str(tmp_path / "*.csv"), blocksize=3000)
    for each in (t, (t + 1).optimize()):
        with pytest.raises(ValueError, match=message):
            daskqr.pca(each)
