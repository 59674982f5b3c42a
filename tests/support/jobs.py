"""Steps of the jobs that tests run on either engine."""

import warnings

import dask
from sklearn.base import clone

import daskqr


def with_warnings(work):
    """Its result, computed, and the text of its warnings, which a rank can send back."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = dask.compute(work(), scheduler="sync")[0]
    return result, [str(each.message) for each in caught if issubclass(each.category, UserWarning | RuntimeWarning)]


def with_warnings_joined(work):
    result, said = with_warnings(work)
    return result, " ".join(said)


def silently(work):
    result, said = with_warnings(work)
    assert not said
    return result


def fitted(engine, estimator, *arrays, chunk=17):
    """Without a warning. Every rank must have its public attributes alike."""

    def job(api, *inputs):
        comm = {} if api is daskqr else {"comm": api.runtime.load_mpi().COMM_WORLD}
        found = silently(lambda: clone(estimator).fit(*inputs, **comm))
        return found.set_params(cv=None) if hasattr(found, "cv") else found  # a splitter cannot be compared

    return engine.run(job, *arrays, chunk=chunk)
