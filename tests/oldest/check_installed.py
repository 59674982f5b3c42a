"""It holds only in the environment of `make test-oldest`, so its name keeps `make test` from collecting it."""

from importlib import metadata

from packaging.version import Version

from tests.oldest.requirements import lowest_versions


def test_the_lowest_versions_are_what_is_installed():
    declared = {name: Version(version) for name, version in lowest_versions().items()}
    assert {name: Version(metadata.version(name)) for name in declared} == declared
