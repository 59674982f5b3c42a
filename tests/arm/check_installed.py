"""It holds only in the environment of `make test-arm`, so its name keeps `make test` from collecting it."""

import platform
from importlib import metadata
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pytest

import daskqr
from daskqr.kernel import factor_rows, lapack, update
from daskqr.kernel.compiled import builds
from tests.support.matrices import assert_is_qr_of, assert_is_r_of, random_matrix


def test_the_package_and_its_only_build_are_the_aarch64_wheels():
    wheel = metadata.distribution("daskqr")
    tags = [line for line in wheel.read_text("WHEEL").splitlines() if line.startswith("Tag:")]
    assert tags and all("manylinux" in tag and tag.endswith("_aarch64") for tag in tags)
    assert platform.machine() == "aarch64"
    assert list(builds()) == ["portable"]
    assert {Path(each.__file__) for each in (daskqr, builds()["portable"])} <= {each.locate() for each in wheel.files}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("function", "check"),
    [
        ("fold", lambda a, chunks: assert_is_r_of(a, daskqr.tsqr_r(chunks).compute())),
        ("unfold", lambda a, chunks: assert_is_qr_of(a, *da.compute(*daskqr.qr(chunks)))),
        ("multiply_add", lambda a, _: assert_is_r_of(a, factor_rows(a)[1])),
    ],
    ids=["r", "qr", "panel"],
)
def test_fifty_columns_take_the_kernel_unasked(monkeypatch, function, check, dtype):
    monkeypatch.delenv("DASKQR_KERNEL", raising=False)
    monkeypatch.delattr(lapack, "fold")
    monkeypatch.delattr(update, "_through_blas")
    a, build = random_matrix(600, 50, dtype), builds()["portable"]
    with mock.patch.object(build, function, wraps=getattr(build, function)) as compiled:
        check(a, da.from_array(a, chunks=(200, 50)))
    assert compiled.called
