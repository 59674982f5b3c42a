"""What an HDF5 dataset depends on: its file, its filters, and the sources of a virtual one."""

import contextlib
import importlib
import os
from collections.abc import Iterator
from pathlib import Path

import h5py
import psutil


def path_of(file: h5py.File) -> Path | None:
    """Where the open file is. Its name may be relative to a folder that we have since left."""
    if file.driver not in ("sec2", "direct"):
        named = file.driver in ("stdio", "windows") and Path(file.filename).is_file()
        return Path(file.filename).absolute() if named else None
    status = os.fstat(file.id.get_vfd_handle())
    return next((path for path in _possible_paths(file) if _has_status(path, status)), None)


def _possible_paths(file: h5py.File) -> Iterator[Path]:
    yield Path(file.filename).resolve()
    yield from (Path(each.path) for each in psutil.Process().open_files())


def _has_status(path: Path, status: os.stat_result) -> bool:
    return path.is_file() and os.path.samestat(path.stat(), status)


def opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except BlockingIOError:  # the client has it open for writing, and has flushed it
        return h5py.File(path, "r", locking=False)


def load_filters(dataset: h5py.Dataset) -> h5py.Dataset:
    """Returns the dataset, once HDF5 can decompress it. Importing hdf5plugin registers its filters."""
    if _absent_filters(dataset):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")
    if absent := _absent_filters(dataset):
        raise ValueError(
            f"it is compressed with HDF5 filter {absent[0]}, which is not installed; pip install hdf5plugin, "
            "or name the filter's folder in HDF5_PLUGIN_PATH"
        )
    return dataset


def _absent_filters(dataset: h5py.Dataset) -> list[int]:
    pipeline = dataset.id.get_create_plist()
    codes = (pipeline.get_filter(i)[0] for i in range(pipeline.get_nfilters()))
    return [code for code in codes if not h5py.h5z.filter_avail(code)]


def absent_sources(dataset: h5py.Dataset) -> list[str]:
    """The sources that HDF5 will not find. It reads fill values in their place, and says nothing."""
    return [label for label, source in sources(dataset) if source is None]


def sources(dataset: h5py.Dataset, depth: int = 8) -> Iterator[tuple[str, h5py.Dataset | None]]:
    """The datasets that a virtual one is made of, and those of theirs, each open until the next. None if absent."""
    mappings = dataset.virtual_sources() if dataset.is_virtual and depth else []
    for file_name, inner in dict.fromkeys((each.file_name, each.dset_name) for each in mappings):
        if "%b" in file_name + inner:  # a pattern: HDF5 ends the dataset where its sources end
            continue
        with contextlib.ExitStack() as stack:
            file = dataset.file if file_name == "." else None
            if file is None and (path := next(filter(Path.is_file, _places(dataset.file, Path(file_name))), None)):
                with contextlib.suppress(OSError):
                    file = stack.enter_context(opened(path))
            source = None if file is None else file.get(inner)
            yield f"{file_name}:{inner}", source
            if source is not None:
                yield from sources(source, depth - 1)


def _places(file: h5py.File, source: Path) -> Iterator[Path]:
    """Where HDF5 looks for a source, in its order."""
    if source.is_absolute():
        yield source
        source = Path(source.name)
    folder = (path_of(file) or Path(file.filename)).parent
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    yield from (Path(each) / source for each in (*filter(None, prefixes), str(folder), "."))
