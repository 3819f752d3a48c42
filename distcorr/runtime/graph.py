"""A plan as a lazy dataset: one Dask task for each block, shared by all the variables."""

from __future__ import annotations

import itertools
import sys
import uuid
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef

from distcorr.arrays import Array
from distcorr.errors import DistcorrWarning, warn
from distcorr.runtime.blocks import Output, is_lazy, last_stage, needed, run_block, shapes, stages_to, value_type
from distcorr.runtime.garbage import seldom_collecting
from distcorr.runtime.parcel import Parcel, task_name
from distcorr.runtime.plan import Plan, Stage
from distcorr.runtime.pools import worker_address


@seldom_collecting()
def lazy(plan: Plan) -> xr.Dataset:
    """The plan's result, not yet computed. It runs on the active Dask client, or else on threads."""
    tiling = plan.tiling
    stages_to(plan.stage)  # Refuses too many tasks before any is counted out.
    positions = list(itertools.product(*map(range, tiling.shape)))
    name, graph = _graph(last_stage(plan), positions)
    tiles = tuple(
        tuple(min(tiling.chunks[dim], size - start) for start in range(0, size, tiling.chunks[dim]))
        for dim, size in tiling.sizes.items()
    )
    outputs = da.Array(graph, name, tiles, meta=np.empty((0,) * len(tiles), object))
    variables = {}
    for key, shape in shapes(plan).items():
        axes, dtype = tuple(range(len(shape))), value_type(plan.variables[key].dtype)
        values = da.blockwise(
            *(_pick, axes, outputs, axes[: len(tiles)], key, None),
            new_axes={axis: shape[axis] for axis in axes[len(tiles) :]},
            name=task_name(key, uuid.uuid4().hex),
            meta=np.empty((0,) * len(shape), dtype),
            align_arrays=False,
        )
        variables[key] = plan.variables[key].labelled(values)
    return plan.frame.assign(variables)


def _graph(last: Stage, positions: list[tuple[int, ...]]) -> tuple[str, HighLevelGraph]:
    """The graph of every stage, and the name of the last, whose keys are positions in the tiling."""
    token = uuid.uuid4().hex
    names = {stage: task_name(stage.name, token) for stage in stages_to(last)}
    layers: dict[str, Any] = {}
    depends: dict[str, set[str]] = {}
    for stage, name in names.items():
        setup = task_name(f"{stage.name} setup", token)
        layers[setup], depends[setup] = MaterializedLayer({setup: DataNode(setup, Parcel(stage.compute))}), set()
        depends[name] = {setup, *(names[need.stage] for need in stage.needs)}
        run, compute, tasks = _run_and_warn if stage is last else run_block, TaskRef(setup), {}
        for block in range(stage.blocks):
            inputs: list[Any] = [TaskRef((names[earlier], each)) for earlier, each in needed(stage, block)]
            if stage.feed is not None:
                fed = stage.feed(block)
                if is_lazy(fed):
                    source = fed.__dask_graph__()
                    layers.update(source.layers)
                    depends.update(source.dependencies)
                    depends[name].update(fed.__dask_layers__())
                inputs.insert(0, _feeding(fed))
            key = (name, *positions[block]) if stage is last else (name, block)
            tasks[key] = Task(key, run, compute, stage.name, block, *inputs)
        layers[name] = MaterializedLayer(tasks)
    return names[last], HighLevelGraph(layers, depends)


def _feeding(fed: Any) -> Any:
    """The argument that gives a block what its feed returned, with a lazy dataset's chunks as dependencies."""
    if not is_lazy(fed):
        return DataNode(None, fed)
    chunked = {name: variable for name, variable in fed.variables.items() if variable.chunks is not None}
    parts = {name: (variable.dims, variable.attrs, name in fed.coords) for name, variable in chunked.items()}
    chunks = (_references(variable.data.__dask_keys__()) for variable in chunked.values())
    return Task(None, _assemble, DataNode(None, (fed.drop_vars(list(chunked)), parts)), *chunks)


def _references(keys: Any) -> Any:
    return List(*map(_references, keys)) if isinstance(keys, list) else TaskRef(keys)


def _assemble(known: tuple[xr.Dataset, dict[str, Any]], *chunks: Any) -> xr.Dataset:
    rest, parts = known
    variables = {
        name: (dims, np.block(nested) if dims else nested[0], attrs)
        for (name, (dims, attrs, _)), nested in zip(parts.items(), chunks, strict=True)
    }
    return rest.assign(variables).set_coords([name for name, (*_, is_coordinate) in parts.items() if is_coordinate])


def _run_and_warn(*arguments: Any) -> Output:
    output = run_block(*arguments)
    for message in output.warnings:
        if worker_address():
            sys.modules["distributed"].warn(message, DistcorrWarning)  # Dask repeats it on the client.
        else:
            warn(message)
    return output


def _pick(output: Output, name: str) -> Array:
    return output.arrays[name]
