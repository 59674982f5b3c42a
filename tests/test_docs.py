"""The manual's examples, and those in examples/, run as they stand."""

import re
import shlex
import shutil
import zipfile
from itertools import islice

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

from examples.flights import flights_file
from tests.support.fields import PACIFIC
from tests.support.matrices import random_matrix
from tests.support.processes import MPIEXEC, ROOT, python, run_ok, script

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
WORKED_PAGE = ROOT / "docs/el-nino.md"  # its command reads a file that its Python makes


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples(page, tmp_path):
    """A block that starts with a comment naming mpiexec is a job of its own. The others share one script."""
    jobs = [block for block in blocks(page, "python") if block.startswith("# mpiexec")]
    for job in jobs:
        run_ok(python(script(tmp_path, job), ranks=3), cwd=tmp_path)
    run_ok(python(script(tmp_path, "".join(b for b in blocks(page, "python") if b not in jobs))), cwd=tmp_path)


def test_command_examples(tmp_path):
    a = random_matrix(200, 4)
    np.save(tmp_path / "data.npy", a)
    zarr.create_array(tmp_path / "snapshots.zarr", data=a)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["fields/pressure"] = a
    shutil.copy(PACIFIC, tmp_path / "sst.nc")
    (tmp_path / "parts").mkdir()
    pd.DataFrame(a, columns=list("abcd")).to_parquet(tmp_path / "parts/0.parquet")
    with zipfile.ZipFile(flights_file()) as archive, archive.open("flights.csv") as lines:
        (tmp_path / "flights.csv").write_bytes(b"".join(islice(lines, 20_000)))

    lines = {line for page in set(PAGES) - {WORKED_PAGE} for block in blocks(page, "sh") for line in block.splitlines()}
    commands = [line for line in sorted(lines) if re.match(r"(mpiexec -n \d+ )?daskqr (?!bench)", line)]
    assert len(commands) > 5
    for command in commands:
        run_ok(shlex.split(re.sub(r"^mpiexec -n \d+", f"{MPIEXEC} -n 3", command), comments=True), cwd=tmp_path)


def test_the_worked_command_prints_its_table(daskqr):
    exec(blocks(WORKED_PAGE, "python")[0], {})
    assert daskqr(*shlex.split(blocks(WORKED_PAGE, "sh")[1])[1:]).out.startswith(blocks(WORKED_PAGE, "text")[0])
    assert "--drop-missing" in daskqr.error("eof", "sst.nc", "-k", 1)
    assert "mode 1 is mostly the annual cycle" in daskqr("eof", "sst.nc", "-k", 1, "--drop-missing").err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        assert (path := page.parent / (target or page.name)).exists()
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(("name", "ranks"), [("block_lanczos", 3), ("logistic", None), ("dmd", None)])
def test_an_example_agrees_with_its_peer(name, ranks):
    assert float(run_ok(python(ROOT / f"examples/{name}.py", ranks=ranks)).stdout.split()[-1]) < 1e-13
