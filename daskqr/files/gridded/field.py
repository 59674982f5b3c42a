"""A gridded variable in netCDF files or Zarr stores, as a lazy DataArray."""

import contextlib
import posixpath
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...hints import DataArray, Dataset
from ...rows import Share
from ..errors import errors_name
from ..opened_file import quoted
from ..options import ReadOptions
from .axes import loose_places, time_dim
from .datasets import open_dataset
from .decoding import ZERO_FILL, Rule, absent_data, decoded, has_zero_fill, packing_of
from .joining import check_alike, joined, other_identifiers
from .selection import Indexers, Subset, cut, extent
from .surprises import pooled_levels, repeated_columns, repeated_meridian, undated_times


class FieldSource(NamedTuple):
    """What the user asks for. The default of `dim` is the time, and `ranges` are by the name of a coordinate.

    The files are open until `cleanup` ends. `pools_cells` says that one result is made of all the cells.
    """

    paths: Sequence[Path]
    options: ReadOptions
    dim: str | None
    ranges: Sequence[tuple[str, str]]
    cleanup: contextlib.ExitStack
    pools_cells: bool


@dataclass(frozen=True)
class Field:
    """`values` are one process's share of what is selected, cut along `shared_dim`.

    `whole` is all of the first file's variable, and `cuts` lead from its grid to that share, one after another.
    """

    values: DataArray
    dim: Hashable
    shared_dim: Hashable | None
    whole: DataArray
    dataset: Dataset
    notices: list[str]
    cuts: Sequence[Indexers]
    valid_ranges: list[str]
    hides_zeros: bool
    selects_steps: bool

    def own_share(self, x: DataArray) -> DataArray:
        return cut(x, self.cuts)


def open_field(source: FieldSource, share: Share, without: Rule | None = None) -> Field:
    """Several files are joined along the time. `without` a rule, the values that it would hide are kept."""
    (first_path, *others), options, notices = source.paths, source.options, list[str]()
    group, _, name = (options.dataset or "").strip("/").rpartition("/")
    with errors_name(first_path, options):
        dataset = source.cleanup.enter_context(open_dataset(first_path, options, group))
        name = _chosen(dataset, name, notices)
        dim = time_dim(dataset[name], source.dim)
        dataset = dataset.set_coords(places := loose_places(dataset, name, dim))
        # xarray drops all of cell_measures if it names one variable that is not there.
        with open_dataset(first_path, options, group, decode_coords=False) as plain:
            whole = dataset[name].assign_attrs(cell_measures=plain[name].attrs.get("cell_measures", ""))
        subset = Subset.of(whole, dim, source.ranges)
    selected = whole.isel(subset.indexers)
    if source.pools_cells:
        notices += pooled_levels(selected, dim) + repeated_meridian(selected, dim) + repeated_columns(selected, dim)
    notices += undated_times(whole[dim]) if dim in subset.by_file else []
    shared_dim, own = _shared_out(selected, dim, share)
    cuts = subset.indexers, own
    # These are checked to be the same in all files, so only the first file's are kept.
    of_cells = [each for each, x in whole.coords.items() if x.ndim and dim not in x.dims and each not in whole.dims]

    variables, valid_ranges, full_name = [], dict[str, None](), posixpath.join(group, name)
    hides_zeros = False
    for path in source.paths:
        with errors_name(path, options):
            file = source.cleanup.enter_context(open_dataset(path, options, group, undecoded=name))
            if name not in file.data_vars:
                raise ValueError(f"it has no variable {quoted([name])}")
            stored = file.set_coords([each for each in places if each in file.variables])[name]
            check_alike(stored, whole, dim, first_path)
            notices += other_identifiers(file, dataset, whole, dim)
            if (steps := subset.steps_of(stored, dim)) is not None:
                packing = packing_of(stored, path, options, without)
                valid_ranges |= {packing.valid_range: None} if packing.valid_range else {}
                notices += packing.unreachable_marks(stored.dtype)
                hides_zeros |= has_zero_fill(stored, path, options)
                notices += absent_data(path, full_name, stored.shape, packing, options)
                lazy = decoded(stored.drop_vars(of_cells), [steps, *cuts], dim, packing, path, full_name, options)
                variables.append(lazy if dim in lazy.dims else lazy.expand_dims(dim))
    if not variables:
        asked = (f"{each}={x.text}, where in {first_path} {extent(whole[each])}" for each, x in subset.by_file.items())
        raise ValueError(f"--select finds no step at {'; and '.join(asked)}")

    values = joined(variables, dim, notices) if others else variables[0]
    values = values.assign_coords({each: cut(whole[each], cuts).variable.compute() for each in of_cells})
    if subset.mask is not None:
        values = values.copy(deep=False, data=values.where(cut(subset.mask, [own])).data)
    notices += [f"values outside the valid range, {each}, count as missing" for each in valid_ranges]
    notices += [f"0 counts as missing, since it {ZERO_FILL}"] if hides_zeros else []
    return Field(
        values, dim, shared_dim, whole, dataset, notices, cuts, list(valid_ranges), hides_zeros, bool(subset.by_file)
    )


def _shared_out(field: DataArray, dim: Hashable, share: Share) -> tuple[Hashable | None, Indexers]:
    """The dimension that the processes share out, and this one's range of it."""
    grid = {each: size for each, size in field.sizes.items() if each != dim}
    # Whole runs of the outermost axis lie together in the file.
    shared = next((each for each in grid if grid[each] >= share.size), max(grid, key=grid.__getitem__, default=None))
    if shared is None and share.size > 1:
        raise ValueError(
            f"{quoted([str(field.name)])} has no dimension but {dim!r}, so there is no grid to share out; "
            "run the command as one process"
        )
    run = share.of(range(grid.get(shared, 0))) or [0, -1]
    return shared, {} if shared is None else {shared: slice(run[0], run[-1] + 1)}


def _chosen(dataset: Dataset, wanted: str, notices: list[str]) -> str:
    ranks = {str(name): x.ndim for name, x in dataset.data_vars.items() if x.ndim > 1 and x.dtype.kind in "biufc"}
    if wanted in dataset.data_vars:
        return wanted
    if wanted or len(ranks) != 1:
        problem = f"it has no variable {quoted([wanted])}" if wanted else f"it has {len(ranks) or 'no'} fields"
        choices = list(ranks) or [str(name) for name, x in dataset.data_vars.items() if x.ndim]  # one step of a mesh
        raise ValueError(problem + (f"; choose from {quoted(choices)} with --dataset" if choices else ""))
    notices.append(f"read the variable {quoted(list(ranks))}, the only field")
    return next(iter(ranks))
