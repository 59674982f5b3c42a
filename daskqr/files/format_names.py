"""The formats that we read, and the names that stand for each."""

from pathlib import Path

# Each format's module in `formats`, and the endings that stand for it.
FORMATS = {
    "npy": ("npy", ".npy"),
    "zarr": ("zarr_store", ".zarr"),
    "hdf5": ("hdf5", ".h5 .hdf5 .hdf .he5"),
    "netcdf": ("hdf5", ".nc .nc4"),
    "parquet": ("parquet", ".parquet .parq .pq"),
    "csv": ("delimited", ".csv .tsv .tab .txt .dat .data"),
    "npz": ("npz", ".npz"),
    "arrow": ("arrow_ipc", ".arrow .arrows .ipc .feather"),
    "mat": ("matlab", ".mat"),
    "mtx": ("matrix_market", ".mtx .mm"),
}
_FORMAT_ALIASES = {"h5": "hdf5", "nc": "netcdf", "tsv": "csv", "text": "csv", "feather": "arrow", "matlab": "mat"}


def format_name(text: str) -> str:
    name = text.lower().lstrip(".")
    if (name := _FORMAT_ALIASES.get(name, name)) not in FORMATS:
        raise ValueError(f"{text!r} is not a known format; choose from {', '.join(FORMATS)}")
    return name


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
