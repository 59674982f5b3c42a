"""The leading modes, on two cores: `svd(k=)`, `svd_compressed` and `eof`, each beside its peers.

pip install --group benchmarks; python -m benchmarks.modes
"""

import warnings
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

import daskqr

from .timing import assert_same, heading, on_threads, row, take_turns


def with_spectrum(m: int, n: int, rank: int = 200) -> np.ndarray:
    """Singular values that fall as 1 / i, down to a floor of noise."""
    rng = np.random.default_rng(0)
    a = rng.standard_normal((m, rank)) / np.arange(1, rank + 1) @ rng.standard_normal((rank, n))
    return a + 0.1 * rng.standard_normal((m, n))


def chunked(a: np.ndarray, count: int) -> da.Array:
    return da.from_array(a, (-(-len(a) // count), -1), name=False)


def exact() -> None:
    a = chunked(with_spectrum(1_000_000, 100), 16)
    calls = {
        "`tsqr_r`": lambda: daskqr.tsqr_r(a).compute(),
        "`svd(k=5)`": lambda: dask.compute(*daskqr.svd(a, k=5)),
        "`svd`": lambda: dask.compute(*daskqr.svd(a)),
    }
    seconds, results = take_turns(calls, 7)
    assert_same(results["`svd(k=5)`"][0], results["`svd`"][0][:, :5])
    heading("1M x 100, with U", "seconds", "time over R")
    for name, each in seconds.items():
        row(name, f"{each:.3f}", f"{each / seconds['`tsqr_r`']:.2f}")


def compressed() -> None:
    values = with_spectrum(40_000, 2000)
    arrays = {count: chunked(values, count) for count in (1, 2, 4, 16)}
    true = np.sqrt(np.linalg.eigvalsh(values.T @ values)[::-1][:10])

    def run(function: Any, count: int, iterator: str = "power", seed: int = 0) -> np.ndarray:
        return dask.compute(*function(arrays[count], 10, iterator, 2, seed=seed))[1]

    calls: dict[Any, Any] = {("ours", count): partial(run, daskqr.svd_compressed, count) for count in arrays}
    for iterator in ("power", "QR"):
        for count in arrays:
            calls[iterator, count] = partial(
                on_threads, 1 + (count == 1), run, da.linalg.svd_compressed, count, iterator
            )
    seconds, _ = take_turns(calls, 7)
    heading("40k x 2000, k = 10, two power steps", "best chunk count", "seconds", "time over ours", "error of s")
    ours = min(each for (name, _), each in seconds.items() if name == "ours")
    for name in ("ours", "power", "QR"):
        best, count = min((each, count) for (label, count), each in seconds.items() if label == name)
        function, iterator = (daskqr.svd_compressed, "power") if name == "ours" else (da.linalg.svd_compressed, name)
        errors = [abs(on_threads(1, run, function, count, iterator, seed) / true - 1).max() for seed in range(60)]
        label = "`svd_compressed`" if name == "ours" else f"Dask's, `iterator={name!r}`"
        row(label, count, f"{best:.3f}", f"{best / ours:.2f}", f"{np.exp(np.log(errors).mean()):.1e}")


def fields() -> None:
    import xeofs
    from eofs.standard import Eof

    values = (with_spectrum(500, 200_000) + 290).reshape(500, 400, 500)
    coords = {"time": np.arange(500), "lat": np.linspace(-80, 80, 400), "lon": np.arange(500) * 0.72}
    field = xr.DataArray(values, coords)
    weights = np.cos(np.radians(field.lat))

    def by_eofs() -> Any:
        solver = Eof(values, weights=np.sqrt(weights.values)[:, None])
        return solver.eofs(neofs=10), solver.pcs(npcs=10), solver.eigenvalues(10)

    def by_xeofs() -> Any:
        model = xeofs.single.EOF(n_modes=10, use_coslat=True, random_state=0).fit(field, "time")
        return model.components(), model.scores(), model.explained_variance().values

    calls = {
        "`eof`": lambda: [daskqr.eof(field, "time", k=10, weights=weights).explained_variance.values],
        "eofs": by_eofs,
        "xeofs's default": by_xeofs,
    }
    seconds, results = take_turns(calls, 3)
    heading("500 x 200,000, k = 10", "seconds", "time over ours", "difference from eofs's variances")
    for name, each in seconds.items():
        difference = abs(results[name][-1] / results["eofs"][-1] - 1).max()
        row(name, f"{each:.2f}", f"{each / seconds['`eof`']:.1f}", f"{difference:.0e}" if difference else "")


if __name__ == "__main__":
    dask.config.set(num_workers=2)
    warnings.filterwarnings("ignore", module="xeofs")
    for table in (exact, compressed, fields):
        table()
        print()
