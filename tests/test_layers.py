"""Imports point one way, and the large libraries each have one home."""

import ast
from pathlib import Path

import pytest

import distcorr

PACKAGE = Path(distcorr.__file__).parent
LAYERS = [
    *("cli", "report", "tasks", "calibration", "methods", "products", "models", "processes", "market", "readers"),
    *("runtime", "kernels", "examples", "spec", "registry", "arrays", "errors"),
]
HOMES = {"dask": "runtime", "distributed": "runtime", "zarr": "runtime", "fsspec": "runtime", "numba": "kernels"}


def imports(layer):
    """Each file of a layer, a module that it imports, and the names that it takes from it."""
    for file in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name.split("."), []) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file.name, node.module.split("."), [alias.name for alias in node.names]


def test_every_folder_is_a_layer():
    assert {each.stem for each in PACKAGE.iterdir() if not each.name.startswith(("_", "py."))} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_take_only_public_names(layer):
    above = LAYERS[: LAYERS.index(layer)]
    for file, module, names in imports(layer):
        assert HOMES.get(module[0], layer) == layer, f"{file} imports {module[0]}"
        if module[0] == "distcorr":
            assert not set(module[1:2] or names) & set(above), f"{file} imports {'.'.join(module)}"
            assert not [name for name in names if name.startswith("_") and not name.endswith("__")], file
