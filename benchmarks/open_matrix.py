"""A regression on a 1 GB CSV of flights: from Python, by the command, and through dd.read_csv. Then start-up.

python -m benchmarks.open_matrix
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from examples.flights import flights_file

from .processes import peak_megabytes
from .timing import assert_same, heading, row, take_turns

COLUMNS, TARGET = ["dep_delay", "distance"], "arr_delay"
OURS = f"""
t = daskqr.open_matrix(path, columns={[*COLUMNS, TARGET]}, drop_missing=True)
fit = daskqr.regress(t[{COLUMNS}], t[{TARGET!r}])
"""
THROUGH_DASK = f"""
import dask.dataframe as dd
t = dd.read_csv(path, usecols={[*COLUMNS, TARGET]}, dtype=float, engine={{engine!r}}).dropna()
fit = daskqr.regress(t[{COLUMNS}], t[{TARGET!r}])
"""


def routes(path: Path) -> dict[str, list[str]]:
    def script(body: str) -> list[str]:
        ending = "print(json.dumps({'coef': fit.coef.tolist()}))"
        return ["-c", f"import json, daskqr\npath = {str(path)!r}\n{body}\n{ending}"]

    flags = ["--target", TARGET, "--columns", ",".join(COLUMNS), "--drop-missing", "--json"]
    return {
        "`daskqr regress`": ["-m", "daskqr", "regress", str(path), *flags],
        "`open_matrix`": script(OURS),
        "`dd.read_csv`": script(THROUGH_DASK.format(engine="c")),
        '`dd.read_csv(engine="pyarrow")`': script(THROUGH_DASK.format(engine="pyarrow")),
    }


def output(arguments: list[str]) -> bytes:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True).stdout


def repeated(flights: pd.DataFrame, path: Path, size: float) -> Path:
    header, _, rows = flights.to_csv(index=False).partition("\n")
    with path.open("w") as file:
        file.writelines([header, "\n", *[rows] * round(size / len(rows))])
    return path


def compare_routes(folder: Path) -> None:
    flights = pd.read_csv(flights_file())
    whole, tenth = (routes(repeated(flights, folder / f"{size:.0f}.csv", size)) for size in (1e9, 1e8))
    seconds, printed = take_turns({name: partial(output, arguments) for name, arguments in whole.items()}, 5)
    complete = flights[[*COLUMNS, TARGET]].dropna()
    expected = np.linalg.lstsq(np.c_[np.ones(len(complete)), complete[COLUMNS]], complete[TARGET])[0]
    heading("route", "seconds", "time over the command's", "peak MB: a tenth, all")
    for name, time in seconds.items():
        assert_same(np.array(json.loads(printed[name])["coef"]), expected)
        peaks = ", ".join(f"{peak_megabytes(*each[name]):.0f}" for each in (tenth, whole))
        row(name, f"{time:.2f}", f"{time / seconds['`daskqr regress`']:.2f}", peaks)


def compare_start_up(folder: Path) -> None:
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 50))).add_prefix("c")
    np.save(folder / "a.npy", table)
    table.to_csv(folder / "a.csv", index=False)
    table.to_parquet(folder / "a.parquet")
    lines = ["r a.npy", "r a.csv", "r a.parquet", "pca a.npy", "regress a.npy --target 0"]
    calls = {"`import numpy`": partial(output, ["-c", "import numpy"])}
    for line in lines:
        command, name, *flags = line.split()
        calls[f"`daskqr {line}`"] = partial(output, ["-m", "daskqr", command, str(folder / name), *flags])
    seconds, _ = take_turns(calls, 9)
    heading("on 100 x 50", "seconds", "time over NumPy's import")
    for name, time in seconds.items():
        row(name, f"{time:.2f}", f"{time / seconds['`import numpy`']:.1f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        compare_routes(Path(folder))
        print()
        compare_start_up(Path(folder))


if __name__ == "__main__":
    main()
