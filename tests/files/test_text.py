import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from daskqr import open_matrix
from daskqr.files.formats import delimited
from daskqr.files.text.chunk import Chunk
from tests.support.matrices import numpy_r, random_matrix


def read(content, name="a.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(action="ignore"):
        matrix = open_matrix(name, **options)
    shards = matrix._operand("a").alone()
    return matrix.names, np.vstack([block.dense().copy() for shard in shards for block in shard]).tolist()


@st.composite
def saved_tables(draw):
    """A table, and one of the many ways to save it."""
    width, flags = draw(st.integers(2, 5)), st.booleans()
    number = st.integers(-(10**6), 10**6).map(lambda i: (2 * i + 1) / 16)
    values = draw(st.lists(st.lists(number, min_size=width, max_size=width), min_size=2, max_size=6))
    names = ["größe", "b", "c2", "d", "e"][:width] if draw(flags) else None
    delimiter = draw(st.sampled_from(",;\t| "))
    spelling = draw(st.sampled_from(["{!r}", "{:+.4f}", "{:.12e}", "{:.12E}"]))
    fortran, comma = draw(flags), delimiter != "," and draw(flags)
    wrap = draw(st.sampled_from(["{}", '"{}"', "  {} ", ' "{}"']))
    end = draw(st.sampled_from(["", delimiter]))

    def spelt(value):
        return spelling.format(value).replace("E", "D" if fortran else "E").replace(".", "," if comma else ".")

    rows = [names] * bool(names) + [list(map(spelt, row)) for row in values]
    if draw(flags):
        rows = [[*row, "note" if row is names else f"w{i}"] for i, row in enumerate(rows)]
    lines = [delimiter.join(map(wrap.format, row)) + end for row in rows]
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", "  ", delimiter * (len(rows[0]) - 1)])))
    above = draw(
        st.sampled_from([[], ["# run 7, of 9; see notes: all of them, in the blue book", "#"], ["Results", ""]])
    )
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*above, *lines, *[""] * draw(flags)])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]))
    return text.encode(encoding), names or [f"x{i}" for i in range(width)], values


@settings(max_examples=400)
@given(saved_tables())
def test_any_mix_of_habits_gives_the_same_numbers(daskqr, monkeypatch, table):
    content, names, values = table
    assert read(content) == (names, values)
    with monkeypatch.context() as patch:
        patch.setattr(Chunk, "_through_arrow", lambda *_: None)
        assert read(content) == (names, values)


@settings(max_examples=150)
@given(saved_tables(), st.data())
def test_one_stray_word_is_never_passed_over(daskqr, table, data):
    _, names, values = table
    rows = [list(map(repr, row)) for row in values]
    row, column = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.integers(0, len(names) - 1))
    rows[row][column] = data.draw(st.sampled_from(["oops", "#DIV/0!", "-", "1_0", "0x1F", "1.2.3"]))
    rows = [names] * (header := data.draw(st.booleans())) + rows
    with pytest.raises(ValueError, match=f"a.csv: line {row + header + 1}, column"):
        read("".join(",".join(each) + "\n" for each in rows))


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("v\n1\n2.5\n", ["v"], [[1], [2.5]]),
        ("a;b\n1 234,5;1'000\n", ["a", "b"], [[1234.5, 1000]]),
        ("1,500 234,5\n", ["x0", "x1"], [[1.5, 234.5]]),
        ("t,v\ntotal,1\nx,2\ntotal,3\n", ["v"], [[1], [2], [3]]),
        ("id,v\n#1000,5\n#ff00,6\n", ["v"], [[5], [6]]),
        ("Made on March 3, 2024\na,b\n1,2\n3,4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("Results 2020\nx y\n1 2\n3 4\n", ["x", "y"], [[1, 2], [3, 4]]),
        ("#version 2\n#a,b\n1,2\n", ["a", "b"], [[1, 2]]),
        ("a,b,c\nm,s,kg\n1,2,3\n", list("abc"), [[1, 2, 3]]),
        ("1\n2\n", ["x0"], [[1], [2]]),
        ("A long title\nv\n1\n", ["v"], [[1]]),
        ("# a b\n1 2\n# the end\n", ["a", "b"], [[1, 2]]),
        ("Title,,\na,b,c\n1,2,3\n", list("abc"), [[1, 2, 3]]),
        ("a\tb\tid\n1\t2\tsample 1\n3\t4\tsample 2\n", ["a", "b"], [[1, 2], [3, 4]]),
        ('a,b,list\n1,2,"3;4"\n5,6,"7;8"\n', ["a", "b"], [[1, 2], [5, 6]]),
        ('a b\n"1" 5 6\n"2" 7 8\n', ["a", "b"], [[5, 6], [7, 8]]),
        (",0,1\n0,1.5,2.5\n1,3,4\n", ["0", "1"], [[1.5, 2.5], [3, 4]]),
        ("0,1\n1.5,2.5\n", ["0", "1"], [[1.5, 2.5]]),
        ("0,1\n2,3\n", ["x0", "x1"], [[0, 1], [2, 3]]),
        ("city,2019,2020\nOslo,1.5,2.5\n", ["2019", "2020"], [[1.5, 2.5]]),
        ("id,v\n#1,5\nx,6\ny,7\n", ["v"], [[5], [6], [7]]),
        ('a,b\n"1,234.5",2\n"1,000",3\n', ["a", "b"], [[1234.5, 2], [1000, 3]]),
        ("a;b\n1.234,5;2\n1.000;3\n", ["a", "b"], [[1234.5, 2], [1000, 3]]),
        ("a b\n1.5-100 \N{MINUS SIGN}2\n", ["a", "b"], [[1.5e-100, -2]]),
    ],
)
def test_layouts(daskqr, text, names, values):
    assert read(text) == (names, values)


@pytest.mark.parametrize(
    "text", ["a;b\n1,234;5\n", 'a,b\n"1,234",5.5\n', "a\tb\n1,234\t5\n", "a\n1,234\n", "a;b\n1.234;5\n"]
)
def test_ambiguous_numbers_name_the_option(daskqr, text):
    Path("a.csv").write_text(text)
    error = daskqr.error("r", "a.csv")
    assert "line 2" in error
    assert "ambiguous" in error
    assert "--decimal" in error
    assert (
        read(text, decimal=",")[1][0][0] in (1.234, 1234)
        if "5.5" not in text
        else read(text, decimal=".")[1] == [[1234, 5.5]]
    )


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", ";."])
def test_integers_for_the_first_hundred_thousand_rows(daskqr, delimiter, mark):
    text = "a_b\n" + "1_2\n" * 100_001 + "0.5_2\n"
    assert read(text.replace("_", delimiter).replace(".", mark))[1][-2:] == [[1, 2], [0.5, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a,b\n1,2\n\n3,\n",
            "missing value or NaN in a.csv, line 4, column 'b'; fill it, pass --drop-missing",
        ),
        ("a,b\n1,2\n3,inf\n", "infinity in a.csv, line 3, column 'b'"),
        ('v\n1\n""\n', "a.csv, line 3, column 'v'"),
        ("v\noops\n1\n2\n", "line 2, column 'v': 'oops' is not a number"),
        ("a,b,c\n1,2,3\n4,5", "line 3 has 2 field(s), where the table has 3"),
        ("a,b,c\n1,2\n4,5,6\n7,8,9\n", "line 2 has 2 field(s)"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1 has 2 field(s)"),
        ("a,b\n1,2,\n" + "3,4,\n" * 400 + "5,6,7\n", "line 403 has 3 field(s)"),
        ("a,t\n" + "1,x\n" * 400 + '2,"cut\n3,y\n', "line 402: a quote is never closed"),
        ("t,v\nx,1\ny,2\nTotal,3\n", "line 4 is labelled 'Total'"),
        ("t,v\nx,1\ny,2\nAll,3\n", "line 4 is labelled 'All'"),
        ("a;b\n1,5;2\n#NV;3\n4;1\n", "line 3, column 'a': '#NV' is not a number"),
        ("first name,test score\nann,absent\nbob,1\ncy,2\n", "line 2, column 'test score': 'absent' is not"),
        ("name,a,b\nann,absent,\nbob,1,4\ncy,2,1\n", "line 2, column 'a': 'absent' is not"),
        ("", "it is empty"),
        ("a,b\n", "no rows"),
        ("a,b\nx,y\n", "no column of numbers"),
        ("\0\1\2\3abcdefghijklmnop\n", "not text"),
        ("a,b\n1," + "2" * 2**20 + "\n", "line 2 is longer than the limit of 1 MiB"),
        ("a,t\n" + "1,x\n" * 400 + "1," + "x" * 2**20 + "\n", "line 402 is longer than the limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_say_where(daskqr, text, message):
    Path("a.csv").write_text(text)
    assert message in daskqr.error("r", "a.csv")


def test_what_is_left_out_is_named(daskqr):
    a = random_matrix(30, 2)
    frame = pd.DataFrame(a, columns=["u", "v"]).assign(city="Oslo", when=pd.date_range("2020-01-01", periods=30))
    frame.loc[[3, 9], "v"] = np.nan
    frame.to_csv("a.csv")
    assert_allclose(daskqr.r("a.csv", "--drop-missing"), numpy_r(np.delete(a, [3, 9], axis=0)))
    for notice in ("'city': text", "'when': dates", "a saved dataframe index", "dropped 2 row(s)"):
        assert notice in daskqr.notices
    assert_allclose(daskqr.r("a.csv", "--columns", "U"), numpy_r(a[:, :1]))
    assert "'city' holds text" in daskqr.error("r", "a.csv", "--columns", "city")
    assert "no column 'w'; choose from" in daskqr.error("r", "a.csv", "--columns", "w")


def test_a_row_that_is_commented_out_stays_out_whatever_the_columns(daskqr):
    Path("a.csv").write_text("a,b\n1,3\n# 2,100\n1,4\n")
    assert daskqr.r("a.csv", "--columns", "b").tolist() == [[5]]


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_many_chunks_with_line_breaks_in_quotes(daskqr, monkeypatch, suffix):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 3001)
    values, text = random_matrix(3000, 2).tolist(), io.StringIO()
    notes = ["plain", "two\nlines", 'a "quote", and\n\nmore', "5 inches"]
    csv.writer(text).writerows([["a", "note", "b"], *([a, notes[i % 4], b] for i, (a, b) in enumerate(values))])
    pack = gzip.compress if suffix else bytes
    assert read(pack(text.getvalue().encode()), "a.csv" + suffix)[1] == values
    line = text.getvalue().count("\n") + 1
    with pytest.raises(ValueError, match=f"line {line}, column 'b'"):
        read(pack(text.getvalue().encode() + b"1,x,oops\n"), "a.csv" + suffix)


def _zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    return buffer.getvalue()


COMPRESSORS = {
    "GZ": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": _zipped,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_compressed_and_cut_short(daskqr, suffix):
    a = random_matrix(40_000, 2)
    packed = COMPRESSORS[suffix](pd.DataFrame(a, columns=["a", "b"]).to_csv(index=False, sep="\t").encode())
    assert read(packed, name := f"A.TSV.{suffix}")[1] == a.tolist()
    Path(name).write_bytes(packed[:-50])
    assert name in daskqr.error("r", name)


def test_a_compressed_file_that_is_no_table(daskqr):
    scipy.io.mmwrite("a.mtx", scipy.sparse.random(60, 10, 0.3, random_state=0))
    Path("a.txt").write_bytes(text := Path("a.mtx").read_bytes())
    for name, cause in (("a.json.gz", "compressed .json"), ("a.gz", "Matrix Market"), ("a.txt.gz", "Matrix Market")):
        Path(name).write_bytes(gzip.compress(text))
        assert cause in daskqr.error("r", name)
    assert "Matrix Market" in daskqr.error("r", "a.txt")
    Path("a.out.gz").write_bytes(gzip.compress(b"[1, 2, 3]\n[4, 5, 6]\n"))
    assert "JSON" in daskqr.error("r", "a.out.gz")
    Path("a.out.gz").write_bytes(gzip.compress(b"3\n4\n"))
    assert daskqr.r("a.out.gz").tolist() == [[5]]
    assert "read as a table of text" in daskqr.notices


SPECTRA = random_matrix(40, 3).round(4)
SAMPLES = [f"s{i}" for i in range(40)]


@pytest.mark.parametrize(
    ("labels", "index", "options"),
    [
        ([400, 402, 404], None, {"index": False}),
        ([400.5, 401.0, 401.5], None, {"index": False}),
        ([10384, 10147, 10865], None, {"index": False, "sep": ";", "decimal": ","}),
        ([0.3, -0.2, 0.7], SAMPLES, {}),
        ([0.3, -0.2, 0.7], range(5, 85, 2), {}),
        ([400, 402, 404], SAMPLES, {"index_label": "7"}),
        (["0.3", "-0.2", "0.7"], None, {"index": False, "quoting": csv.QUOTE_NONNUMERIC}),
    ],
)
def test_a_header_of_numbers(daskqr, labels, index, options):
    pd.DataFrame(SPECTRA, index, labels).to_csv("a.csv", **options)
    assert_allclose(daskqr.r("a.csv"), numpy_r(SPECTRA))
    assert "line 1 is read as column names; pass --no-header" in daskqr.notices


@pytest.mark.parametrize("index", [False, True])
def test_two_lines_of_names_as_a_pivot_saves_them(daskqr, index):
    columns = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=[None, "year"])
    pd.DataFrame(SPECTRA, SAMPLES, columns).to_csv("a.csv", index=index)
    assert_allclose(daskqr.r("a.csv"), numpy_r(SPECTRA))
    assert "line 2 is read as column names" in daskqr.notices


@pytest.mark.parametrize(
    ("first", "doubt"), [([0, 0, 0], False), ([0.1, 0.5, 0.2], False), ([2, -1, 0], True), ([0.1, 0.2, 0.9], True)]
)
def test_a_first_row_of_data_stays_data(daskqr, first, doubt):
    np.savetxt("a.csv", a := np.vstack([first, SPECTRA]), "%g", ",")
    assert_allclose(daskqr.r("a.csv"), numpy_r(a))
    assert ("line 1 is read as data; pass --header" in daskqr.notices) == doubt


@pytest.mark.parametrize(
    "options",
    [
        {"index_label": "rownames"},
        {"index_label": "Row.names", "sep": "\t"},
        {"index_label": False, "sep": " ", "quoting": csv.QUOTE_NONNUMERIC},
        {"index_label": False, "sep": "\t"},
    ],
)
@pytest.mark.parametrize("width", [2, 3])
def test_row_names_as_r_saves_them(daskqr, options, width):
    subset = pd.DataFrame(SPECTRA, [str(2 * i + 1) for i in range(40)], list("abc")).iloc[:, :width]
    subset.to_csv("a.txt", **options)
    assert_allclose(daskqr.r("a.txt"), numpy_r(SPECTRA[:, :width]))
    assert "a saved dataframe index" in daskqr.notices


@pytest.mark.parametrize("options", [{"index_label": "ID"}, {"header": False}])
def test_a_column_that_may_number_the_rows_gets_a_notice(daskqr, options):
    pd.DataFrame(SPECTRA, columns=list("abc")).to_csv("a.csv", **options)
    assert daskqr.r("a.csv").shape == (4, 4)
    assert "may only number the rows" in daskqr.notices
    daskqr.r("a.csv", "--columns", "0,1")
    assert daskqr.notices == ""


def test_a_first_name_that_starts_like_a_comment(daskqr):
    for name in ("% fat", "%fat", "# of cases"):
        assert read(f"{name},b\n3,1\n4,1\n")[0] == [name, "b"]
        assert daskqr.r("a.csv", "--columns", name.lstrip("%# ")).tolist() == [[5]]
    assert read("% made today\n% a,b\n3,1\n")[0] == read("% a b\n3 1\n")[0] == ["a", "b"]


def test_options_override_detection(daskqr):
    assert read("1,2\n3,4\n", header=True) == (["1", "2"], [[3, 4]])
    assert read("0,1\n2.5,3.5\n", header=False)[1] == [[0, 1], [2.5, 3.5]]
    assert read("9,9\n1:2\n", skip_lines=1, delimiter=":")[1] == [[1, 2]]
    assert read("цена,b\n1,2\n".encode("cp1251"), encoding="cp1251")[0] == ["цена", "b"]


def test_names_reach_the_terminal_as_text(daskqr):
    Path("a.csv").write_text("\x1b[2Jx,[bold]y\u202e,\x1b]0;t\x07\n1,2,w\n2,1,w\n4,4,w\n")
    for command in (
        ["r"],
        ["pca"],
        ["regress", "--target", "1"],
        ["r", "--columns", "nosuch"],
        ["r", "--json"],
    ):
        _, out, err = daskqr(*command, "a.csv")
        assert "[2Jx" in out + err or command == ["pca"]
        assert (out + err).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("field", "entry"),
    [("real", "1,5"), ("real", "1.5D+03"), ("real", "1 500.5"), ("real", "7-"), ("integer", "1.5"), ("pattern", "5")],
)
def test_matrix_market_entries_are_read_whole_or_refused(daskqr, field, entry):
    first = "1 1" if field == "pattern" else "1 1 4"
    Path("a.mtx").write_text(f"%%MatrixMarket matrix coordinate {field} general\n% note\n2 1 2\n{first}\n2 1 {entry}")
    assert f"line 5: '2 1 {entry}' is not one {field} entry" in daskqr.error("r", "a.mtx")


def test_matrix_market_without_a_last_line_end(daskqr):
    Path("a.mtx").write_text("%%MatrixMarket matrix array real general\n2 1\n3\n4 ")
    assert daskqr.r("a.mtx").tolist() == [[5]]
