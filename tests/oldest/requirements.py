"""Prints what `make test-oldest` installs: pyproject.toml's requirements, with each lower bound made exact.

It runs before anything is installed, so it has only the standard library.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[[\w,]+\])?([>=]=(?P<version>[\d.]+))?")
_FOR_THE_TESTS = [
    "anndata<0.11",  # later ones refuse Zarr 3.0
    "google-crc32c",  # without it, numcodecs warns whenever Zarr 3.0 is imported
]


def _without_our_extras(requirements):
    return [each for each in requirements if not each.startswith("daskqr[")]


def direct_requirements():
    """Those of the build, of the core, and of every extra that is for users."""
    project = PYPROJECT["project"]
    extras = [each for name, extra in project["optional-dependencies"].items() if name != "test" for each in extra]
    return _without_our_extras([*PYPROJECT["build-system"]["requires"], *project["dependencies"], *extras])


def lowest_versions():
    """By each library's name. A bound must be a release that exists, and the same wherever it is given."""
    bounds = {}
    for requirement in direct_requirements():
        if not (parts := _REQUIREMENT.fullmatch(requirement)):
            raise ValueError(f"the lowest version of {requirement!r} cannot be told; write it as name>=version")
        bounds.setdefault(parts["name"], set()).update([parts["version"]] if parts["version"] else [])
    if unclear := [name for name, versions in bounds.items() if len(versions) != 1]:
        raise ValueError(f"give {', '.join(unclear)} one lower bound in pyproject.toml")
    return {name: version for name, (version,) in bounds.items()}


if __name__ == "__main__":
    pins = [f"{name}=={version}" for name, version in lowest_versions().items()]
    test_extra = _without_our_extras(PYPROJECT["project"]["optional-dependencies"]["test"])
    print(*pins, *direct_requirements(), *test_extra, *_FOR_THE_TESTS, sep="\n")
