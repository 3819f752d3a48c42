"""Each notebook runs from top to bottom, and so passes its own checks against independent figures."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import distcorr as dc

FOLDER = Path(__file__).parents[2] / "notebooks"
every_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@every_notebook
def test_a_notebook_has_no_outputs_and_uses_only_public_names(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    code = "\n".join(cell.source for cell in cells)
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(code))) or "testing.assert_" in code
    assert not re.search(r"(from|import) distcorr\.", code)
    assert set(re.findall(r"\bdc\.(\w+)", code)) <= set(dc.__all__)
    for link in re.findall(r"\]\((\.\./[^)#]+)", " ".join(cell.source for cell in notebook.cells)):
        assert (FOLDER / link).exists(), link


@pytest.mark.notebook
@every_notebook
def test_a_notebook_runs_draws_and_leaves_nothing_behind(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel then draws inline, as it does for a reader.
    notebook = nbformat.read(path, as_version=4)
    # The time allowed is for a first run, which compiles the kernels.
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert [output.text for output in outputs if "DistcorrWarning" in output.get("text", "")] == []
    assert list(tmp_path.iterdir()) == []
