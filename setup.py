"""Builds the kernel once per instruction set. Everything else is in pyproject.toml."""

import os
import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

NATIVE = Path("daskqr/kernel/native")
COMMON_FLAGS = ["-std=c++17", "-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno"]
# On ARM, GCC would move loads far ahead, and run out of registers. Elsewhere this changes nothing, as Clang would warn.
COMMON_FLAGS += ["-fno-schedule-insns", "-Wno-ignored-optimization-argument"]
AVX2_FLAGS = ["-mavx2", "-mfma"]
X86_BUILDS = {"avx2": AVX2_FLAGS, "avx512": [*AVX2_FLAGS, "-mavx512f", "-mavx512dq", "-mavx512vl"]}
# Free-threaded Python has no limited API, and asking for it stops the install.
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")


def target_cpus() -> set[str]:
    """A build for macOS may be for two at once, and ARCHFLAGS there overrides what Python was built for."""
    platform = sysconfig.get_platform()
    if platform.startswith("macosx") and (named := set(os.environ.get("ARCHFLAGS", "").split()) - {"-arch"}):
        return named
    cpu = platform.rpartition("-")[2]
    return {"universal2": {"x86_64", "arm64"}, "amd64": {"x86_64"}}.get(cpu, {cpu})


def flags_by_build() -> dict[str, list[str]]:
    cpus = target_cpus()
    x86_only = ["-Xarch_x86_64"] if len(cpus) > 1 else []  # Clang passes the next flag to that CPU's half alone
    builds: dict[str, list[str]] = {"portable": []}
    if "x86_64" in cpus:
        for name, flags in X86_BUILDS.items():
            builds[name] = [word for flag in flags for word in (*x86_only, flag)]
    return builds


class BuildKernel(build_ext):
    """The kernel's vectors and flags are those of GCC and Clang, so no other kind of compiler is given them."""

    def build_extension(self, ext: Extension) -> None:
        if (kind := self.compiler.compiler_type) != "unix":
            raise CompileError(  # setuptools makes it a warning, unless the kernel is required
                f"daskqr's kernel needs GCC or Clang on Linux, macOS or WSL, but the compiler is {kind}. "
                "Unless DASKQR_REQUIRE_KERNEL is set, daskqr installs without it, and uses LAPACK."
            )
        super().build_extension(ext)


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
        for name, flags in flags_by_build().items()
    ],
    cmdclass={"build_ext": BuildKernel},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)
