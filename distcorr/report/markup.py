"""Tables as HTML, in which no name can be taken for markup."""

from __future__ import annotations

import html

from distcorr.report.numbers import count
from distcorr.report.tables import Column, Table, csv_pointer
from distcorr.report.text import printable_lines

_LONG = 60  # Characters from which a cell's text wraps.
_TALL = 40  # Rows from which a table scrolls.


def escaped(value: object) -> str:
    return html.escape(printable_lines(value))


def as_html(table: Table, store: str = "") -> str:
    """With a `store`, a table that was cut short gives the command for the rest."""
    head = "".join(map(_heading, table.columns))
    rows = "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*map(_cells, table.columns), strict=True))
    parts = [f'<p class="title">{escaped(table.title)}</p>'] if table.title else []
    length = len(table.columns[0].cells)
    style = "scroll tall" if length > _TALL else "scroll"
    parts.append(f'<div class="{style}"><table><thead><tr>{head}</tr></thead><tbody>\n{rows}</tbody></table></div>')
    if length > _TALL:  # Many browsers show no scroll bar until it is used.
        parts.append(f'<p class="note">Scroll the table for its {length:,} rows.</p>')
    if table.left_off:
        pointer = f" {csv_pointer(store, table.variables)}" if store and table.variables else ""
        parts.append(f'<p class="note">And {count(table.left_off, "more row")}.{escaped(pointer)}</p>')
    return f'<div class="table">{"".join(parts)}</div>'


def _heading(column: Column) -> str:
    style = ' class="text"' if column.text else "" if column.errors is None else ' class="pair" colspan="2"'
    return f"<th{style}>{escaped(column.heading)}</th>"


def _cells(column: Column) -> list[str]:
    if column.text:
        return [f'<td class="text{" long" * (len(cell) > _LONG)}">{escaped(cell)}</td>' for cell in column.cells]
    if column.errors is None:
        return [f"<td>{html.escape(cell)}</td>" for cell in column.cells]
    return [
        f'<td class="value">{html.escape(cell)}</td><td class="error">{error and f"± {html.escape(error)}"}</td>'
        for cell, error in zip(column.cells, column.errors, strict=True)
    ]
