"""A result's tables, for a notebook or a script."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from distcorr.errors import InputError
from distcorr.report.markup import as_html
from distcorr.report.tables import Table, result_tables
from distcorr.report.terminal import as_text
from distcorr.report.variables import chosen_variables

_STYLE = (
    ".distcorr .title, .distcorr .note { white-space: pre-line; opacity: 0.75; margin: 0.4em 0 }"
    " .distcorr .scroll { overflow: auto } .distcorr .tall { max-height: 36em }"
    " .distcorr .scroll table { margin-left: 0; white-space: nowrap; font-variant-numeric: tabular-nums }"
    " .distcorr .scroll .text, .distcorr .scroll .error { text-align: left }"
    " .distcorr .scroll .pair { text-align: center }"
    " .distcorr .scroll .value { padding-right: 0 }"
    " .distcorr .scroll .error { opacity: 0.65 }"
)


@dataclass(frozen=True, repr=False)
class _Shown:
    tables: Sequence[Table]

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.tables))

    def _repr_html_(self) -> str:
        body = "".join(map(as_html, self.tables))
        # The two further classes keep a name with dollar signs from being set as mathematics.
        return f'<style>{_STYLE}</style><div class="distcorr mathjax_ignore tex2jax_ignore">{body}</div>'


def show(result: xr.Dataset, *variables: str, rows: int = 30) -> object:
    """The tables of `distcorr show`, with standard errors: the named variables, or else the main ones.

    A notebook displays them, and `print` gives them as text. Each is cut short at `rows`.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f'show was given a {type(result).__name__}. Give the whole result: show(result, "spread_bp").')
    if rows < 1:
        raise InputError(f"show was given rows={rows}. Ask for at least one.")
    return _Shown(result_tables(result, chosen_variables(result, variables), rows, rows))
