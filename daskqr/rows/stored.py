"""Arrays in files, which each worker reads for itself."""

from collections.abc import Callable
from functools import cached_property, partial

from ..hints import Piece
from .operand import Operand, UnreadChunk

Reader = Callable[[int, int], list[Piece]]


class Stored(Operand):
    """Anything with a shape and a dtype, whose row slices may come from a file."""

    on_disk = True

    def rows_per_read(self, most_bytes: int) -> int:
        """Whole chunks of the file, since each is decoded whole."""
        rows, chunks = super().rows_per_read(most_bytes), getattr(self.native, "chunks", None)
        stored = chunks[0] if isinstance(chunks, tuple | list) and chunks and isinstance(chunks[0], int) else 1
        return rows if not 0 < stored <= 4 * rows else max(rows // stored, 1) * stored

    def chunk(self, start: int, stop: int) -> UnreadChunk:
        return _StoredChunk(self, start, stop)

    def reader_elsewhere(self) -> Reader:
        """`read` for another process. It can be pickled, and unpickling it opens nothing."""
        import cloudpickle  # Dask's own, and only Dask asks

        try:
            return partial(_read_pickled, cloudpickle.dumps((type(self), self.native, self.name)))
        except Exception as error:
            return self.refusal(f"this {type(self.native).__name__} cannot be pickled ({error})")

    def refusal(self, cause: str) -> Reader:
        """A reader that fails as a task. An error in unpickling would fail the whole graph, or hang the client."""
        return partial(
            _refuse,
            f"{self.name} cannot be read by another process: {cause}. Compute with scheduler='threads', "
            "load it into memory, or save it as Zarr or HDF5 where the workers can see it",
        )

    @cached_property
    def shipped(self) -> Reader:
        return self.reader_elsewhere()


class _StoredChunk(UnreadChunk):
    """Pickled, it carries a way for another process to read its numbers."""

    def __init__(self, operand: Stored, start: int, stop: int) -> None:
        super().__init__(operand.read, start, stop)
        self._operand = operand

    def __reduce__(self) -> tuple[object, ...]:
        return UnreadChunk, (self._operand.shipped, *self.read.args)


def _read_pickled(pickled: bytes, start: int, stop: int) -> list[Piece]:
    import cloudpickle

    kind, native, name = cloudpickle.loads(pickled)
    return list(kind(native, name).read(start, stop))


def _refuse(message: str, start: int, stop: int) -> list[Piece]:
    raise ValueError(message)
