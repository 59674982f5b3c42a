"""Long double differs between CPUs, so its bytes must not travel. `make test-arm` runs these on ARM too."""

import pickle
import pickletools
from concurrent.futures import Executor, Future
from fractions import Fraction
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskqr
from daskqr.kernel import Summary, as_portable, narrowed
from daskqr.kernel.extended import extended_r
from daskqr.old_pickles.long_double import with_decoded_r
from tests.released.small_fits import FITTED_ROWS, PROBLEMS, A, B
from tests.support.pickles import without_long_double
from tests.support.platforms import needs_16_byte_floats

CPUS = ["x86_64", "aarch64"]
RELEASES = [*(pytest.param(each, marks=needs_16_byte_floats) for each in ("0.1.0", "0.2.0")), "0.4.0"]


def saved(release, cpu, name="Grunfeld"):
    return pickle.loads(Path(__file__).with_name(f"{release}-fits-{cpu}.pickle").read_bytes())[name]


def numpy_coef(a, b):
    scale = abs(a).max()
    coef = np.linalg.lstsq(np.c_[np.ones(len(a)), a / scale], b / scale)[0]
    return np.r_[coef[0] * scale, coef[1:]]


@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_fit_from_either_cpu_takes_more_rows(release, cpu, name):
    (a, b), fit = PROBLEMS[name], pickle.loads(saved(release, cpu, name))
    expected = np.append(numpy_coef(a[:, :2], b), [np.nan] * (name == "dependent"))
    for each in (fit, without_long_double(fit)):
        assert_allclose(each.update(a[FITTED_ROWS:], b[FITTED_ROWS:]).coef, expected, rtol=1e-11)


def test_those_are_the_textbooks_coefficients():
    assert_allclose(numpy_coef(A, B), [-42.71437, 0.1155622, 0.2306785], rtol=1e-6)


def raw_r(cpu, name="Grunfeld"):
    """A pickle of 0.2.0, and the 16 bytes of each entry of its 4 by 4 R."""
    pickled = saved("0.2.0", cpu, name)
    (entries,) = (x for _, x, _ in pickletools.genops(pickled) if isinstance(x, bytes) and len(x) == 16 * 16)
    return pickled, entries, np.frombuffer(entries, np.uint8).reshape(16, 16).copy()


@needs_16_byte_floats
@pytest.mark.parametrize("where", [np.ones(16, bool), ~np.tri(4, k=-1, dtype=bool).ravel()], ids=["all", "triangle"])
def test_padding_that_looks_like_arms_numbers(where):
    """With it, ARM's reading is the true R to nine digits in the columns of a, and twice that in b's."""
    (pickled, entries, x86), (*_, arm) = raw_r("x86_64"), raw_r("aarch64")
    arm[3::4, 14] += 1
    x86[:, 10:] = 0
    x86[where, 10:] = arm[where, 10:] | np.uint8([1, 0, 0, 0, 0, 0])
    fit = pickle.loads(pickled.replace(entries, x86.tobytes()))
    assert_allclose(fit.update(A[FITTED_ROWS:], B[FITTED_ROWS:]).coef, numpy_coef(A, B), rtol=1e-11)


@needs_16_byte_floats
def test_an_exact_fit_whose_padding_is_zero():
    """ARM's reading is then as good as zero, and leaves no residual either."""
    pickled, entries, values = raw_r("x86_64", "no response")
    values[:, 10:] = 0
    fit = pickle.loads(pickled.replace(entries, values.tobytes())).update(A[FITTED_ROWS:], B[FITTED_ROWS:])
    assert_allclose(fit.coef, numpy_coef(A, B * (np.arange(len(B)) >= FITTED_ROWS)), rtol=1e-11)


def decoded(fit, r):
    state = fit._state._replace(summary=fit._state.summary._replace(r=r))
    return with_decoded_r(state, False, fit.coef, fit.residual_std).summary.r


@needs_16_byte_floats
def test_a_fit_that_both_readings_explain_loads_with_a_warning():
    fit, entries = daskqr.regress(np.ones((9, 1)), np.zeros(9), intercept=False), np.zeros((2, 2, 16), np.uint8)
    entries[0, 0, 7:10], entries[0, 0, 14:] = (0xC0, 0x00, 0x40), (0x02, 0x40)  # 3 on x86, and about 8 on ARM
    with pytest.warns(UserWarning, match="does not show which CPU"):
        assert_allclose(narrowed(decoded(fit, own := entries.view("g")[..., 0])), narrowed(own))


@needs_16_byte_floats
@pytest.mark.filterwarnings("error")
def test_coefficients_tell_the_cpu_though_one_is_zero():
    """Neither reading leaves a residual, but only one has the fit's slope."""
    fit, entries = daskqr.regress(np.eye(9, 2), np.eye(9)[0], intercept=False), np.zeros((3, 3, 16), np.uint8)
    where = [0, 0, 1], [0, 2, 1]
    entries[(*where, slice(7, 10))], entries[(*where, slice(14, 16))] = (0x80, 0xFF, 0x3F), (0xFF, 0x3F)
    entries[0, 2, 15] = 0x40  # R is all ones on x86, while on ARM this entry is huge
    assert list(fit.coef) == [1, 0]
    assert (decoded(fit, entries.view("g")[..., 0]) == [[1, 0, 1], [0, 1, 0], [0, 0, 0]]).all()


@needs_16_byte_floats
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("a_unit", "b_unit"), [(1e150, 1e-200), (1e-300, 1e200)])
def test_a_fit_whose_coefficient_is_beyond_double(a_unit, b_unit):
    fit = daskqr.regress(A[:, :1] * a_unit, B * b_unit, intercept=False)
    assert fit.coef[0] in (0, np.inf)
    assert (decoded(fit, r := fit._state.summary.r) == r).all()


@needs_16_byte_floats
def test_a_fit_of_zeros_whose_padding_is_not():
    """Both readings agree with the fit, and they differ only below double's range."""
    fit = daskqr.regress(np.zeros((9, 1)), np.zeros(9), intercept=False)
    entries = np.zeros((2, 2, 16), np.uint8)
    entries[[0, 1], [0, 1], 13] = 127
    assert not decoded(fit, entries.view("g")[..., 0]).any()


@needs_16_byte_floats
@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize("damage", ["zeros", "big-endian", "two doubles", "another R"])
def test_what_cannot_be_recognised_is_refused(cpu, damage):
    pickled, entries, values = raw_r(cpu)
    r = np.linalg.qr(np.c_[np.ones(200), A, B][:FITTED_ROWS], "r")
    other = {
        "zeros": 0 * values,
        "big-endian": values[:, ::-1],
        "two doubles": np.stack([r, r * 1e-17], axis=-1),  # as on POWER
        "another R": values[[0, 1, 2, 7, *range(4, 16)]],
    }[damage]
    with pytest.raises(ValueError, match="long doubles that cannot be recognised"):
        pickle.loads(pickled.replace(entries, other.tobytes()))


@pytest.mark.parametrize("scale", [1, 1 - 1j, 1e-300, 1e-318, 1e-318j, 1e303])
def test_a_triangle_travels_without_loss_at_any_scale(scale):
    r = extended_r(np.c_[A, B] * scale)
    arrived = without_long_double(Summary(r, 200, 3, 1))
    assert (arrived.r.dtype.char, *arrived[1:]) == (r.dtype.char, 200, 3, 1)
    assert (arrived.r == r).all()
    expected = abs(np.linalg.qr(np.c_[A, B], "r")) * abs(scale)
    assert_allclose(abs(narrowed(r)), expected, rtol=1e-13, atol=1e-321)


def test_a_triangle_has_no_more_bits_than_x86_holds():
    for nearest, rest in zip(*(each.ravel() for each in as_portable(extended_r(A))), strict=True):
        assert (Fraction(nearest) + Fraction(rest)).numerator.bit_length() <= 64


@pytest.mark.parametrize("chunk", [1, 8])
def test_an_r_beyond_double_is_refused(chunk):
    with pytest.raises(ValueError, match="R overflows float64"):
        daskqr.regress(da.from_array(np.linspace(1e308, 1.5e308, 8)[:, None], chunk), np.arange(8))


class Unlike(Executor):
    """Workers that are sent everything, and can read no long double."""

    def submit(self, function, *arguments):
        (future := Future()).set_result(without_long_double(function(*without_long_double(arguments))))
        return future


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_the_bits_do_not_depend_on_whether_triangles_travel(cov_type):
    a, fits = da.from_array(A, (10, -1)), []
    for scheduler in ("sync", Unlike()):
        with dask.config.set(scheduler=scheduler, split_every=2):
            fits.append(daskqr.regress(a, B, cov_type=cov_type))
    assert_allclose(fits[1].coef, numpy_coef(A, B), rtol=1e-11)
    assert (fits[0]._state.summary.r == fits[1]._state.summary.r).all()
