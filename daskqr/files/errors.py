"""Whose fault an error in reading a file is: the file's, or else daskqr's or a library's."""

import contextlib
import csv
import dis
import json
import lzma
import re
import tokenize
import traceback
import zipfile
import zlib
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from .opened_file import EmptyFile
from .options import ReadOptions

_PACKAGE = __name__.partition(".")[0]


class _Sign(NamedTuple):
    """An error that shows what is wrong with a file.

    Libraries raise the same types for bad bytes as for a wrong call. So a sign also says where it is raised, as a
    pattern for the path of a library's source, and it may have a pattern for the words of the message.
    """

    types: tuple[type[Exception], ...]
    source: str = ""
    words: str = ""
    meaning: str = "it is truncated or damaged"


_HDF5_WORDS = (
    r"checksum|signature|truncated|corrupt|overflow|\b(bad|wrong|incorrect) |unknown [\w ]+ (class|type|version)|"
    r"ran off|not aligned|out of bounds|past end|buffer end|undefined address|"
    r"unable to (decode|determine object type|offset)"
)
_SIGNS = (
    _Sign((EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, json.JSONDecodeError, csv.Error)),
    _Sign((UnicodeDecodeError,), "json/|zipfile|pyarrow/|h5py/|h5netcdf/"),
    _Sign((RuntimeError,), "zipfile", meaning="it is encrypted, damaged, or packed by a method that Python lacks"),
    _Sign((ValueError, SyntaxError, tokenize.TokenError), r"numpy/lib/_?format"),
    _Sign((ValueError,), r"pyarrow/(ipc|_parquet|_dataset)\."),
    _Sign((ValueError,), r"pyarrow/table\.", "^(In column|Column|Number of rows)"),  # from validate()
    _Sign((KeyError, RuntimeError, ValueError), "h5py/", _HDF5_WORDS),
    _Sign((RuntimeError, ValueError), "numcodecs/(?!registry)|zarr/codecs/", "compress|checksum|size"),
    _Sign((ValueError,), "zarr/codecs/", "reshape"),
    _Sign((ValueError, LookupError, OverflowError, MemoryError), "scipy/io/"),
    _Sign((TypeError,), "scipy/io/", "Expecting|buffer is too small"),
    _Sign((ValueError,), "scipy/sparse/", "index|indices|indptr"),
    _Sign((KeyError,), "xarray/backends/", "dimension", meaning="its dimensions have no names; use pca for a matrix"),
    _Sign((NotImplementedError,), "pyarrow/", "dictionary_encode", meaning="a nested column cannot hold levels"),
)


@contextlib.contextmanager
def errors_name(path: Path, options: ReadOptions) -> Iterator[None]:
    """An error says which file it was. What is not known to be that file's fault is reported as ours."""
    try:
        yield
    except (ImportError, EmptyFile, Warning):
        raise
    except OSError as error:
        raise OSError(f"{path}: {error.strerror or error}") from error
    except Exception as error:
        if _is_our_refusal(error):
            message = options.worded(str(error))
            raise ValueError(message if f" in {path}, " in message else f"{path}: {message}") from error
        if sign := _sign_in(error):
            raise ValueError(f"{path}: {options.worded(sign.meaning)} ({error})") from error
        if isinstance(error, MemoryError):
            raise MemoryError(f"{path}: reading it takes more memory than there is ({error})") from error
        raise RuntimeError(f"{path}: {_as_our_fault(error, options)}") from error


@contextlib.contextmanager
def damage_means(message: str) -> Iterator[None]:
    """For a reader that can say more than that the file is damaged."""
    try:
        yield
    except Exception as error:
        if _sign_in(error):
            raise ValueError(message) from error
        raise


def _is_our_refusal(error: Exception) -> bool:
    """Whether a `raise` statement of ours made it. A slip in our code, such as `len(None)`, has the same types."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or not isinstance(error, ValueError | TypeError) or not _is_ours(last.tb_frame):
        return False
    return last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE


def _sign_in(error: Exception) -> _Sign | None:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    in_libraries = takewhile(lambda frame: not _is_ours(frame), reversed(frames))
    sources = "\n".join(Path(frame.f_code.co_filename).as_posix() for frame in in_libraries)
    for sign in _SIGNS:
        if isinstance(error, sign.types) and re.search(sign.source, sources) and re.search(sign.words, str(error)):
            return sign
    return None


def _as_our_fault(error: Exception, options: ReadOptions) -> str:
    """It names our last line, since the traceback does not reach the other MPI ranks."""
    frame, line = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _is_ours(frame)][-1]
    place = f"{frame.f_globals['__name__']}, line {line}"
    hint = "" if options.from_python else ", which DASKQR_TRACEBACK=1 shows"
    return (
        f"reading it met an error in daskqr, or in this version of a library ({type(error).__name__}: {error}; "
        f"at {place}). Please report it, with the output of `daskqr info` and the traceback{hint}"
    )
