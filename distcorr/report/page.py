"""One self-contained HTML page for any run. It holds no script, and loads nothing."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable
from importlib import resources
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from distcorr.report.inputs import ROW, job_keys, shape_of
from distcorr.report.markup import as_html, escaped
from distcorr.report.numbers import setting
from distcorr.report.plots import overview
from distcorr.report.tables import Table, result_tables
from distcorr.report.variables import all_variables, is_sampled, main_variables, versions_of, warnings_of
from distcorr.runtime.plan import Record

_MAIN_ROWS, _OTHER_ROWS = 1000, 250
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_HEADINGS = {
    "price": "Prices and risk",
    "simulate": "Simulated paths",
    "imply": "Implied correlations",
    "calibrate": "Calibration",
    "estimate": "Estimates from prices",
    "select": "Selection of names",
}
_ABOUT = {"model.kind": "{} model", "process.kind": "{} process", "method.kind": "{}", "market.valuation": "as of {}"}


def page(result: xr.Dataset, record: Record, store: str) -> str:
    keys = _used_keys(record)
    heading = escaped(_HEADINGS.get(keys.get("task", "price"), "Results"))
    about = [store, *(words.format(keys[key]) for key, words in _ABOUT.items() if key in keys)]
    main = sorted(main_variables(result), key=lambda name: name != "profit_and_loss")
    others = [name for name in all_variables(result) if name not in main]
    parts = {
        "Warnings": _group("ul", "warnings", (f"<li>{escaped(each)}</li>" for each in warnings_of(result))),
        "Results": _group("div", "tables", (as_html(each, store) for each in result_tables(result, main, _MAIN_ROWS)))
        + ('<p class="note">± is one standard error of the simulation.</p>' if is_sampled(result) else ""),
        "Plots": _group("div", "plots", (_image(title, figure) for title, figure in overview(result).items())),
        "More results": "\n".join(
            _folded(", ".join(each.variables), [each], store) for each in result_tables(result, others, _OTHER_ROWS)
        ),
        "Inputs": _inputs(record),
    }
    if "path" in result.dims:  # The first few paths say less than the plots of many.
        parts = {"Warnings": "", "Plots": ""} | parts
    sections = {title: body for title, body in parts.items() if body}
    links = " ".join(f'<a href="#{_anchor(title)}">{title}</a>' for title in sections)
    versions = ", ".join(f"{package} {version}" for package, version in versions_of(result).items())
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}: {escaped(store)}</title>",
        f"<style>\n{resources.files(__package__).joinpath('page.css').read_text('utf-8')}</style>\n</head>\n<body>",
        f"<header><h1>{heading}</h1><p>{escaped(' · '.join(about))}</p><nav>{links}</nav></header>",
        *(f'<section id="{_anchor(title)}"><h2>{title}</h2>\n{body}</section>' for title, body in sections.items()),
        f"<footer>Computed with {escaped(versions)}.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _group(tag: str, style: str, items: Iterable[str]) -> str:
    """The items in one element, or nothing if there are none."""
    body = "\n".join(items)
    return body and f'<{tag} class="{style}">\n{body}\n</{tag}>'


def _used_keys(record: Record) -> dict[str, Any]:
    """The job's keys, less the defaults of sections that its task never reads."""
    keys = job_keys(record)
    unread = ("method.", "market.") if keys.get("task") == "estimate" else ()
    return {key: value for key, value in keys.items() if not key.startswith(unread)}


def _inputs(record: Record) -> str:
    job = Table.of_text("", ("key", "value"), ((key, setting(value, 50)) for key, value in _used_keys(record).items()))
    parts = [as_html(job)]
    for key, table in record.inputs.items():
        bare = table.drop_vars(ROW, errors="ignore")
        columns = [str(name) for name in bare.data_vars]
        untitled = [Table("", each.columns, each.left_off) for each in result_tables(bare, columns, _OTHER_ROWS)]
        parts.append(_folded(f"{key}, as read ({shape_of(table)})", untitled))
    return "\n".join(parts)


def _folded(summary: str, tables: Iterable[Table], store: str = "") -> str:
    return f"<details><summary>{escaped(summary)}</summary>{''.join(as_html(each, store) for each in tables)}</details>"


def _image(title: str, figure: Figure) -> str:
    drawing = io.BytesIO()
    # Text stays text, so the browser finds a font for names in any script. The salt makes the page repeatable.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "distcorr"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    return f'<img alt="{escaped(title)}" width="{figure.get_figwidth() * 88:.0f}" src="{source}">'
