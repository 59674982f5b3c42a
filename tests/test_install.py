"""Installing as a user would, from the committed state of the checkout."""

import sys

import pytest

from tests.support.processes import ROOT, run_ok

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]

CHECK = """
import daskqr, importlib.resources, numpy as np
assert np.allclose(daskqr.tsqr_r(np.ones((100, 2))).compute(), [[10, 10], [0, 0]])
assert importlib.resources.files("daskqr").joinpath("py.typed").is_file()
daskqr.show_config()
"""


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A clone, its sdist, the wheel built from that, and an environment with the wheel's dependencies."""
    place = tmp_path_factory.mktemp("install")
    run_ok(["git", "clone", ROOT, place / "clone"])
    run_ok([sys.executable, "-m", "build", "--outdir", place, place / "clone"], timeout=300)
    run_ok([sys.executable, "-m", "venv", place / "venv"])
    run_ok([place / "venv/bin/pip", "install", "--no-compile", *place.glob("*.whl")], timeout=400)
    return place


def install(place, source, **options):
    flags = ["--force-reinstall", "--no-deps", "--no-cache-dir"]
    run_ok([place / "venv/bin/pip", "install", *flags, source], timeout=300, **options)


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_the_kernel_is_found_outside_the_checkout_and_in_its_root(place, source):
    if source != "wheel":
        install(place, next(place.glob("*.tar.gz")) if source == "sdist" else f"git+file://{place}/clone")
    for folder in (place, place / "clone"):
        result = run_ok([place / "venv/bin/python", "-c", CHECK], cwd=folder)
        assert "portable, lapack" in result.stdout
        assert result.stderr == ""


def test_without_a_compiler(place):
    install(place, next(place.glob("*.tar.gz")), env={"CC": "/nonexistent", "CXX": "/nonexistent"})
    result = run_ok([place / "venv/bin/python", "-c", CHECK], cwd=place)
    assert "available kernels: lapack\n" in result.stdout
    assert result.stderr.count("compiled kernel is not installed") == 1
