"""The repair of a correlation matrix in a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distcorr.errors import InputError
from distcorr.market.matrix_repair import read_and_repair
from distcorr.market.repair import entry_name
from distcorr.readers.format import Format
from distcorr.readers.writing import write_matrix
from distcorr.report.numbers import number
from distcorr.report.tables import Column, Table
from distcorr.report.terminal import as_text
from distcorr.report.text import printable
from distcorr.spec import typed_value

_LISTED = 10
_UNMOVED = 1e-12


def repair_file(source: str, method: str, out: Path, settings: Sequence[str]) -> str:
    """Write the repaired matrix in the layout of its source, and give an account of what moved."""
    form = Format(**dict(map(_option, settings)))
    matrix, made = read_and_repair(source, method, form)
    labels = matrix["name"].values if "name" in matrix.coords else None
    given = matrix.values
    write_matrix(made.matrix, like=source, out=out, format=form)

    change = np.triu(abs(made.matrix - given), 1)
    moved = int((change > _UNMOVED).sum())
    if not moved:
        return f"The matrix is valid already, so nothing moved: smallest eigenvalue {made.smallest_eigenvalue:.6g}."
    rows, columns = np.unravel_index(np.argsort(-change, axis=None, kind="stable")[: min(moved, _LISTED)], change.shape)
    before, after = given[rows, columns], made.matrix[rows, columns]
    cells = [
        Column("entry", [printable(entry_name(*at, labels)) for at in zip(rows, columns, strict=True)], text=True),
        Column("before", list(map(number, before))),
        Column("after", list(map(number, after))),
        Column("change", list(map(number, after - before))),
    ]
    table = Table("The pairs that moved most", cells, moved - len(rows))
    return f"Repaired by the {method} method: {printable(made.describe(labels))}.\n\n{as_text(table)}"


def _option(setting: str) -> tuple[str, Any]:
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting} has no value. Write it as format.KEY=VALUE, such as format.decimal=,")
    return key.strip().removeprefix("format."), typed_value(text)
