"""Installing as a user would, from the committed state of the checkout."""

import json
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
# Builds a wheel as pip would, with a stand-in for a kind of compiler, which must never be called.
OTHER_COMPILER = """
import sys, setuptools.build_meta
from distutils.ccompiler import CCompiler
from distutils.command import build_ext
kind, folder = sys.argv[1:]
class StandIn(CCompiler):
    compiler_type, executables = kind, {}
    def compile(self, *arguments, **options):
        sys.exit("the stand-in was called")
build_ext.new_compiler = lambda **_: StandIn()
setuptools.build_meta.build_wheel(folder)
"""
FLAGS_BY_BUILD = """
import json, setuptools, sys, sysconfig
from distutils.core import run_setup
sysconfig.get_platform = lambda platform=sys.argv[1]: platform
builds = run_setup("setup.py", stop_after="init").ext_modules
print(json.dumps({each.sources[0]: each.extra_compile_args for each in builds}))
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


@pytest.fixture(scope="module")
def with_setuptools(place):
    python = place / "clone/.venv/bin/python"
    run_ok([python, "-m", "pip", "install", "setuptools>=77"], timeout=120)
    return python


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


def test_setuptools_accepts_the_build_where_python_is_free_threaded(place, with_setuptools):
    """Only Python's own report of that is faked. setuptools refuses the limited API on reading it."""
    assert run_ok([with_setuptools, "-c", FREE_THREADED], cwd=place / "clone").stdout.split()[-1] == "False"


@pytest.mark.parametrize("kind", ["msvc", "unheard-of"])
def test_another_kind_of_compiler_gives_the_lapack_path(place, with_setuptools, kind, tmp_path):
    command = [with_setuptools, "-c", OTHER_COMPILER, kind, tmp_path]
    refused = run(command, cwd=place / "clone", env={"DASKQR_REQUIRE_KERNEL": "1"})
    assert refused.returncode != 0 and not list(tmp_path.glob("*.whl"))
    assert f"needs GCC or Clang on Linux, macOS or WSL, but the compiler is {kind}." in refused.stderr

    run_ok(command, cwd=place / "clone", env={"DASKQR_REQUIRE_KERNEL": ""})
    install(place, *tmp_path.glob("*.whl"))
    assert "available kernels: lapack\n" in run_ok([place / "venv/bin/python", "-c", CHECK], cwd=place).stdout


@pytest.mark.parametrize(
    ("platform", "archflags", "cpus", "n_builds"),
    [
        ("macosx-10.13-universal2", "", ["x86_64", "arm64"], 3),
        ("macosx-10.13-x86_64", "-arch x86_64 -arch arm64", ["x86_64", "arm64"], 3),
        ("macosx-10.13-x86_64", "-arch arm64", ["arm64"], 1),
        ("macosx-11.0-arm64", "-arch x86_64", ["x86_64"], 3),
        ("macosx-11.0-arm64", "", ["arm64"], 1),
    ],
)
def test_on_macos_each_cpu_gets_its_own_flags(place, with_setuptools, platform, archflags, cpus, n_builds):
    """Any Clang shows, with -###, what it would run for each CPU of a Mac."""
    shown = run_ok([with_setuptools, "-c", FLAGS_BY_BUILD, platform], cwd=place / "clone", env={"ARCHFLAGS": archflags})
    builds = json.loads(shown.stdout)
    assert len(builds) == n_builds
    clang = ["clang++", "--target=x86_64-apple-macos11", *(word for cpu in cpus for word in ("-arch", cpu))]
    for source, flags in builds.items():
        plan = run_ok([*clang, *flags, "-Werror", "-nostdinc++", "-###", "-c", source], cwd=place / "clone").stderr
        assert "error:" not in plan
        jobs = [line for line in plan.splitlines() if '"-cc1"' in line]
        assert ['"+avx2"' in job for job in jobs] == [cpu == "x86_64" and "avx" in source for cpu in cpus]
