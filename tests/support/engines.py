"""One face for both engines, so that one table of tests runs on each."""

import dask
import dask.array as da
import numpy as np
import xarray as xr

import daskqr


class DaskRunner:
    def run(self, job, *arrays, chunk=17, tall=(), wrap=None):
        """job(api, *inputs) with its lazy results computed. `wrap` makes the first input from its rows."""
        inputs = [da.from_array(x, chunks={0: chunk + 3 * i}) for i, x in enumerate(arrays)]
        if wrap:
            inputs[0] = wrap(arrays[0])
        return dask.compute(job(daskqr, *inputs), scheduler="sync")[0]

    def on_grid(self, job, field, along):
        return job(daskqr, field)


class MpiRunner:
    def __init__(self, ranks):
        self._ranks = ranks

    def run(self, job, *arrays, chunk=17, tall=(), wrap=None):
        """The results at the positions in `tall` are stacked; the others must agree on all ranks."""

        def on_rank(comm):
            local = [np.array_split(x, comm.size)[comm.rank] for x in arrays]
            inputs = [_Blocks(x, chunk + 3 * i) for i, x in enumerate(local)]
            if wrap:
                inputs[0] = wrap(local[0])
            return job(daskqr.mpi, *inputs)

        by_rank = self._ranks.run(on_rank)
        if not isinstance(by_rank[0], tuple):
            return _common(by_rank)
        return tuple(np.concatenate(x) if i in tall else _common(x) for i, x in enumerate(zip(*by_rank, strict=True)))

    def on_grid(self, job, field, along):
        """job(api, field), where each rank has a part of the dimension `along`. The Datasets are joined."""

        def on_rank(comm):
            own = np.array_split(np.arange(field.sizes[along]), comm.size)[comm.rank]
            return job(daskqr.mpi, field.isel({along: own}))

        return xr.concat(self._ranks.run(on_rank), along, data_vars="minimal", coords="minimal", compat="equals")


class _Blocks:
    def __init__(self, rows, height):
        self._rows, self._height = rows, height

    def __iter__(self):
        return iter(np.split(self._rows, range(self._height, len(self._rows), self._height)))


def _common(by_rank):
    public = [
        {k: v for k, v in vars(x).items() if not k.startswith("_")} if hasattr(x, "__dict__") else x for x in by_rank
    ]
    for other in public[1:]:
        np.testing.assert_equal(other, public[0])
    return by_rank[0]
