"""Installing as a user would, from the committed state of the checkout."""

import sys

import pytest

from tests.support.processes import ROOT, run, run_ok

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

CHECK = """
import daskqr, importlib.resources, numpy as np
assert np.allclose(daskqr.tsqr_r(np.ones((100, 2))).compute(), [[10, 10], [0, 0]])
assert all(importlib.resources.files("daskqr").joinpath(x).is_file() for x in ["py.typed", "mpi/__init__.pyi"])
daskqr.show_config()
"""
FREE_THREADED = """
import setuptools, sysconfig
from distutils.core import run_setup
sysconfig.get_config_vars()["Py_GIL_DISABLED"] = 1
distribution = run_setup("setup.py", stop_after="config")
distribution.get_command_obj("bdist_wheel").ensure_finalized()
print(any(each.py_limited_api or each.define_macros for each in distribution.ext_modules))
"""
NO_COMPILER = {"CC": "/nonexistent", "CXX": "/nonexistent"}


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A clone with its manylinux wheel, its sdist, and an environment with the wheel's dependencies."""
    place = tmp_path_factory.mktemp("install")
    run_ok(["git", "clone", ROOT, place / "clone"])
    run_ok(["make", "wheel"], cwd=place / "clone", timeout=400)
    run_ok([sys.executable, "-m", "build", "--sdist", "--outdir", place, place / "clone"], timeout=300)
    run_ok([sys.executable, "-m", "venv", place / "venv"])
    (wheel,) = place.glob("clone/dist/*manylinux*.whl")
    run_ok([place / "venv/bin/pip", "install", "--no-compile", wheel], timeout=400, env=NO_COMPILER)
    return place


def install(place, source, **options):
    flags = ["--force-reinstall", "--no-deps", "--no-cache-dir"]
    run_ok([place / "venv/bin/pip", "install", *flags, source], timeout=300, **options)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_kernel_is_found_outside_the_checkout_and_in_its_root(place, source):
    """The wheel was built from the sdist, so it vouches for that too."""
    if source == "git":
        install(place, f"git+file://{place}/clone")
    for folder in (place, place / "clone"):
        result = run_ok([place / "venv/bin/python", "-c", CHECK], cwd=folder)
        assert "portable, lapack" in result.stdout
        assert result.stderr == ""


def test_without_a_compiler(place):
    install(place, next(place.glob("*.tar.gz")), env=NO_COMPILER)
    result = run_ok([place / "venv/bin/python", "-c", CHECK], cwd=place)
    assert "available kernels: lapack\n" in result.stdout
    assert result.stderr.count("compiled kernel is not installed") == 1


def test_no_wheel_is_made_without_the_kernel(place):
    result = run(["make", "wheel"], cwd=place / "clone", env=NO_COMPILER, timeout=300)
    assert result.returncode != 0
    assert "/nonexistent" in result.stdout + result.stderr


def test_setuptools_accepts_the_build_where_python_is_free_threaded(place):
    """Only Python's own report of that is faked. setuptools refuses the limited API on reading it."""
    python = place / "clone/.venv/bin/python"
    run_ok([python, "-m", "pip", "install", "setuptools>=77"], timeout=120)
    assert run_ok([python, "-c", FREE_THREADED], cwd=place / "clone").stdout.split()[-1] == "False"
