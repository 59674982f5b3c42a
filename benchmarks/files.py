"""`daskqr r` on files in the page cache. It needs 6 GB of disk and 12 GB of memory.

python -m benchmarks.files
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import daskqr

from .processes import peak_megabytes
from .timing import assert_same, heading, row, take_turns


def command(path: Path, copies: int = 1) -> float:
    return peak_megabytes("-m", "daskqr", "r", *[path] * copies, "-o", path.with_name(f"r-{path.stem}.npy"), "--force")


def as_table(a: np.ndarray) -> pa.Table:
    return pa.table({f"c{i}": column for i, column in enumerate(a.T)})


def compare(path: Path, a: np.ndarray, save: Callable[[Path, np.ndarray], None], peer: Callable[[], object]) -> None:
    tenth, tiny = path.with_stem("tenth"), path.with_stem("tiny")
    for name, rows in ((path, a), (tenth, a[: len(a) // 10]), (tiny, a[:100])):
        save(name, rows)
    # Twice, since a single block would be factored without starting Dask.
    calls = {"whole": partial(command, path), "start-up": partial(command, tiny, 2), "peer": lambda: peer() and None}
    seconds, peaks = take_turns(calls, 3)
    assert_same(np.load(path.with_name(f"r-{path.stem}.npy")), daskqr.tsqr_r(a).compute())
    row(
        f"{path.suffix}, {path.stat().st_size / 1e9:.1f} GB",
        *(f"{time:.2f}" for time in seconds.values()),
        f"{(seconds['whole'] - seconds['start-up']) / seconds['peer']:.2f}",
        f"{command(tenth):.0f}, {peaks['whole']:.0f}",
    )
    path.unlink()


def main() -> None:
    a = np.random.default_rng(0).standard_normal((10_000_000, 50))
    heading(
        "file", "command, s", "start-up, s", "peer, s", "time after start-up over the peer's", "peak MB: a tenth, all"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.npy")
        compare(path, a, np.save, lambda: daskqr.tsqr_r(a).compute().size)
        a, path = a[:5_000_000].copy(), path.with_suffix(".parquet")
        compare(
            path, a, lambda name, x: parquet.write_table(as_table(x), name, 100_000), partial(parquet.read_table, path)
        )
        a, path = a[:2_000_000], path.with_suffix(".csv")
        compare(path, a, lambda name, x: csv.write_csv(as_table(x), name), partial(csv.read_csv, path))


if __name__ == "__main__":
    main()
