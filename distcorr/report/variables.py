"""What a result holds: its main variables, their standard errors and labels, and its versions and warnings."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence

import xarray as xr

from distcorr.errors import InputError, suggest
from distcorr.runtime.plan import Tiling

STDERR = "_stderr"


def dims_of(data: xr.DataArray) -> tuple[str, ...]:
    return tuple(map(str, data.dims))


def all_variables(result: xr.Dataset) -> list[str]:
    """Every variable that is not another's standard error, the main ones first."""
    names = [str(name) for name in result.data_vars]
    others = [name for name in names if not (name.endswith(STDERR) and name.removesuffix(STDERR) in names)]
    return list(dict.fromkeys([*(name for name in result.attrs.get("main", ()) if name in names), *others]))


def main_variables(result: xr.Dataset) -> list[str]:
    return [name for name in result.attrs.get("main", ()) if name in result] or all_variables(result)


def chosen_variables(result: xr.Dataset, names: Sequence[str]) -> list[str]:
    """The named variables, which must exist; with no names, the main ones."""
    for name in names:
        if name not in result.data_vars:
            raise InputError(f"The result has no variable '{name}'. {suggest(name, all_variables(result))}")
    return list(dict.fromkeys(names)) or main_variables(result)


def with_errors(result: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Each name, followed by its standard error's where it has one."""
    return list(dict.fromkeys(each for name in names for each in (name, name + STDERR) if each in result))


def by_dimensions(result: xr.Dataset, names: Iterable[str]) -> dict[tuple[str, ...], list[str]]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        groups.setdefault(dims_of(result[name]), []).append(name)
    return groups


def slabs(sizes: Mapping[str, int], cells: int) -> Iterator[dict[str, slice]]:
    """Regions of at most so many cells that cover an array in C order, so that none of it need be held whole."""
    chunks = {}
    for dim in reversed(list(sizes)):
        chunks[dim] = max(min(sizes[dim], cells), 1)
        cells //= chunks[dim]
    tiling = Tiling(sizes, chunks)
    return map(tiling.region, range(len(tiling)))


def labels_of(result: xr.Dataset, dim: str) -> xr.DataArray:
    """A dimension's own labels.

    Where they differ between scenarios, they are in `DIM_label` and the dimension only counts positions. That, like
    any coordinate that differs so, also has the scenarios' dimensions, and is padded with blanks to the longest.
    """
    apart = result.coords.get(f"{dim}_label")
    return result[dim] if apart is None or apart.name in apart.dims else apart


def is_padding(labels: xr.DataArray) -> xr.DataArray:
    return labels == "" if labels.dtype.kind in "OU" else labels.isnull()


def with_own_labels(part: xr.Dataset) -> xr.Dataset:
    """Once one scenario is chosen, put its labels in place of the positions, and drop the padding."""
    for dim in map(str, list(part.dims)):
        labels = labels_of(part, dim)
        if labels.name != dim and labels.dims == (dim,):
            own = part.drop_vars(str(labels.name)).assign_coords({dim: labels.variable})
            part = own.isel({dim: ~is_padding(labels).values})
    return part


def side_coordinates(result: xr.Dataset, dim: str) -> list[str]:
    """The coordinates that stand beside a dimension's own, such as `payment_time` or `tranche_label`."""
    scenarios = set(scenario_dims(result))
    return [
        str(name)
        for name, values in result.coords.items()
        if name != dim and (values.dims == (dim,) or set(values.dims) - scenarios == {dim})
    ]


def dim_words(result: xr.Dataset, dim: str) -> str:
    """A dimension's name, for a heading over its coordinate. It says so where that only counts positions."""
    of_lists = str(result[dim].attrs.get("long_name")).startswith("position in the list")
    return f"{dim} (position)" if of_lists or labels_of(result, dim).name != dim else dim


def scenario_dims(result: xr.Dataset) -> list[str]:
    return [dim for dim in result.attrs.get("scenario_dims", ()) if dim in result.dims]


def is_sampled(result: xr.Dataset) -> bool:
    return any(str(name).endswith(STDERR) for name in result.data_vars)


def versions_of(result: xr.Dataset) -> dict[str, str]:
    return dict(json.loads(result.attrs.get("versions", "{}")))


def warnings_of(result: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(result.attrs.get("warnings", ())))
