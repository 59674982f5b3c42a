"""Lazy input that watches how it is read."""

import weakref

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback

from daskqr.kernel.local_q import BlockQ
from daskqr.kernel.shard_q import ShardQ

from .matrices import random_matrix


class Source:
    """A chunked matrix that counts its reads, and the chunks and reflectors alive at one time."""

    def __init__(self, chunks, delayed=False):
        self.values, self.reads, self.most_alive = random_matrix(50 * chunks, 4), 0, 0
        self._alive = weakref.WeakValueDictionary()
        if delayed:
            self.array = da.concatenate(
                [da.from_delayed(dask.delayed(self._read)([i]), (50, 4), float) for i in range(chunks)]
            )
        else:
            self.array = da.map_blocks(self._read, chunks=((50,) * chunks, (4,)), meta=np.empty((0, 0)), name="read")

    def _read(self, block_id):
        self.reads += 1
        return self._watched(self.values[50 * block_id[0] :][:50].copy())

    def _watched(self, thing):
        self._alive[id(thing)] = thing
        self.most_alive = max(self.most_alive, len(self._alive))
        return thing

    def watching(self):
        def after_task(key, result, *_):
            if isinstance(result, ShardQ) and isinstance(result.block_qs[0], BlockQ):
                self._watched(result.block_qs[0])

        return Callback(posttask=after_task)
