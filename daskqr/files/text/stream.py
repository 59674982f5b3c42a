"""A text file as bytes in which digits, separators and line ends are ASCII."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ...text import library

MOST_LINE_BYTES = 1 << 20
GUESSED_ENCODING = "it is not UTF-8, so its text is read as Windows-1252; name its code page with --encoding"

Stream = io.BufferedReader  # or a decompressor with the same methods

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def inner_name(path: Path) -> str:
    """The name of the file inside a compressed one."""
    if path.suffix.lower() != ".zip":
        return path.stem
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} files, not one; unpack it and pass the folder")
    return names[0]


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(inner_name(path))


def _through_arrow(path: Path) -> IO[bytes]:
    codec = "zstd" if path.suffix.lower() == ".zst" else "lz4"
    return io.BufferedReader(library("pyarrow", "csv", "reading text").input_stream(path, compression=codec))


COMPRESSIONS: dict[str, Callable[[Path], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zip": _only_member,
    ".zst": _through_arrow,
    ".lz4": _through_arrow,
}


class _AsUtf8(io.RawIOBase):
    def __init__(self, text: io.TextIOWrapper, encoding: str) -> None:
        self._text, self._encoding = text, encoding

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._text.read(len(buffer) // 4).encode(self._encoding)
        except UnicodeError as error:
            raise ValueError(
                f"it is not in {self._text.encoding}, or is cut short ({error}); name its encoding with --encoding"
            ) from error
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._text.close()
        super().close()


@dataclass(frozen=True)
class TextFile:
    """`recode_from` is set for an encoding that is not like ASCII, and for bare carriage returns."""

    path: Path
    recode_from: str | None = None

    @classmethod
    def detect(cls, path: Path, encoding: str | None) -> "TextFile":
        with cls(path).open() as file:
            start = file.read(MOST_LINE_BYTES)
        encoding = encoding or next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if encoding is None and start.count(0) > len(start) // 4 > 0:  # UTF-16 without a mark
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        if encoding is None and start.count(b"\r") > start.count(b"\r\n") + start.endswith(b"\r"):
            encoding = "latin-1"
        return cls(path, encoding)

    @property
    def seekable(self) -> bool:
        return self.recode_from is None and self.path.suffix.lower() not in COMPRESSIONS

    def open(self) -> Stream:
        decompress = COMPRESSIONS.get(self.path.suffix.lower())
        file: Any = decompress(self.path) if decompress else self.path.open("rb")
        if self.recode_from is None:
            return file
        # Latin-1 both ways changes the line ends and no other byte.
        target = "latin-1" if self.recode_from == "latin-1" else "utf-8"
        return io.BufferedReader(_AsUtf8(io.TextIOWrapper(file, self.recode_from), target), 1 << 20)

    def line_at(self, offset: int) -> int:
        """The number of the line that holds a byte. It reads up to there, so it is for errors only."""
        line = 1
        with self.open() as file:
            while offset > 0 and (data := file.read(min(offset, 1 << 20))):
                line, offset = line + data.count(b"\n"), offset - len(data)
        return line

    def check_line_lengths(self, data: bytes, offset: int) -> None:
        start = 0
        while len(data) - start > MOST_LINE_BYTES:
            end = data.rfind(b"\n", start, start + MOST_LINE_BYTES + 1)
            if end < 0:
                raise ValueError(
                    f"line {self.line_at(offset + start)} is longer than the limit of 1 MiB; "
                    "it is not a table of text, or is too wide for one: use .npy or Parquet"
                )
            start = end + 1


def is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def decoded(data: bytes) -> str:
    """Only names, labels and messages depend on this guess, of which `GUESSED_ENCODING` tells; numbers are ASCII."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="backslashreplace")
