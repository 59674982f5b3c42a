"""The sizes that are refused from a header, before any memory is allocated."""

from collections.abc import Callable

from .opened_file import MOST_COLUMNS

_MOST_BYTES_AT_ONCE = 4 << 30
# A header is absurd if it claims over 64 GiB and over 10,000 times what is stored.
_TRUSTED_BYTES, _MOST_COMPRESSION = 64 << 30, 10_000


def check_claim(shape: tuple[int, ...], claimed_bytes: int, stored_bytes: Callable[[], int]) -> None:
    m, n = shape
    if n > MOST_COLUMNS or (claimed_bytes > _TRUSTED_BYTES and claimed_bytes > _MOST_COMPRESSION * stored_bytes()):
        raise ValueError(
            f"the header claims the shape {m:,} x {n:,}, which is over {MOST_COLUMNS:,} columns or far more than "
            "is stored; the file is damaged, or needs transposing"
        )


def check_read_whole(n_bytes: int, what: str = "it") -> None:
    if n_bytes > _MOST_BYTES_AT_ONCE:
        raise ValueError(
            f"{what} is read whole, and {n_bytes / 2**30:,.1f} GiB is over the limit of 4 GiB; "
            "save it in smaller chunks, or as .npy"
        )
