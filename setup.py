"""Builds the kernel once per instruction set. Everything else is in pyproject.toml."""

import os
import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup

NATIVE = Path("daskqr/kernel/native")
COMMON_FLAGS = ["-std=c++17", "-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno"]
BUILDS = {"portable": []}
if sysconfig.get_platform().endswith(("x86_64", "amd64")):
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    BUILDS["avx512"] = [*BUILDS["avx2"], "-mavx512f", "-mavx512dq", "-mavx512vl"]
# Free-threaded Python has no limited API, and asking for it stops the install.
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")

setup(
    # The builds install as a package of their own, so that a checkout in the working
    # directory, which hides the installed daskqr, does not hide them.
    packages=[*find_packages(include=["daskqr*"], exclude=["daskqr.kernel.native"]), "daskqr_native"],
    package_dir={"daskqr": "daskqr", "daskqr_native": str(NATIVE)},
    package_data={"daskqr": ["py.typed", "*.pyi"], "daskqr.mpi": ["*.pyi"]},
    include_package_data=False,
    ext_modules=[
        Extension(
            f"daskqr_native.{name}",
            sources=[str(NATIVE / f"{name}.cpp")],
            depends=sorted(map(str, NATIVE.glob("*.hpp"))),
            extra_compile_args=COMMON_FLAGS + flags,
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if LIMITED_API else [],
            py_limited_api=LIMITED_API,
            language="c++",
            optional=not os.environ.get("DASKQR_REQUIRE_KERNEL"),  # without a compiler, the LAPACK path serves
        )
        for name, flags in BUILDS.items()
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)
