"""The `portfolio` section, and the pool that it gives in a market."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import (
    ConfigDict,
    ModelWrapValidatorHandler,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, suggest
from distcorr.market.columns import SPREAD_MONTHS, Columns, kind_of, tenor_months
from distcorr.market.hazard import HazardCurves, bootstrap
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.readers.format import Format
from distcorr.readers.portfolio import doubt_defaults, read_portfolio_table
from distcorr.runtime.limits import check_limit
from distcorr.spec import LONGEST, PerName, Spec, locate, to_per_name

_DEFAULTS_IN_WORDS = {"notional": "the same notional", "recovery": "a recovery of 0.4"}


def _to_names(value: Any) -> int | tuple[str, ...]:
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and value > 0:
        return int(value)
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        names = list(value.values if isinstance(value, xr.DataArray) else value)
        if names and all(isinstance(name, str | int | np.integer) and str(name).strip() for name in names):
            return tuple(str(name) for name in names)
    raise ValueError('needs a count of 1 or more, or a list of names such as ["GM", "F"]')


@functools.lru_cache(4)
def _numbered(count: int) -> Array:
    names = np.array([str(number + 1) for number in range(count)], dtype=object)
    names.flags.writeable = False
    return names


class Portfolio(Spec):
    """The names, from a `file` or as `names` (a count or a list), and their properties.

    Every column is also a key, with one value or one per name, and then overrides the file. That includes tenors
    such as `5Y`, and `loading_1` and on. `spread_shift_bp` and `recovery_shift` are added before hazard rates are
    bootstrapped, and `spread_scale` multiplies the hazard rates after.
    """

    section = "portfolio"
    model_config = ConfigDict(extra="allow")  # for tenors and loadings

    columns: dict[str, str] | None = None
    format: Format | None = None
    file: xr.Dataset | None = None
    names: Annotated[int | tuple[str, ...], PlainValidator(_to_names)] | None = None
    notional: PerName | None = None
    recovery: PerName | None = None
    spread_bp: PerName | None = None
    hazard: PerName | None = None
    pd: PerName | None = None
    spot: PerName | None = None
    asset: PerName | None = None
    barrier: PerName | None = None
    barrier_growth: PerName | None = None
    dividend: PerName | None = None
    spread_scale: PerName | None = None
    spread_shift_bp: PerName | None = None
    recovery_shift: PerName | None = None

    @model_validator(mode="before")
    @classmethod
    def _open_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields, known = dict(given), cls.model_fields
        if "name" in fields and "names" not in fields:
            fields["names"] = fields.pop("name")
        for key in [key for key in fields if key not in known]:
            if kind_of(key) == key:
                raise InputError(f"portfolio.{key}: unknown key. {suggest(key, [*known, '5Y', 'loading_1'])}")
            try:
                fields[key] = None if fields[key] is None else to_per_name(fields[key])
            except ValueError as error:
                raise InputError(f"portfolio.{key} {error}.") from None
        return fields

    @field_validator("file", mode="before")
    @classmethod
    def _read(cls, source: Any, info: ValidationInfo) -> xr.Dataset | None:
        if source is None or not {"columns", "format"} <= info.data.keys():  # Their own faults come first.
            return None
        return read_portfolio_table(locate(source), info.data["columns"], info.data["format"])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.names is None):
            fault = "neither a file nor names. Give one" if self.file is None else "both a file and names. Keep one"
            raise InputError(f"portfolio has {fault}: the file of a table, or names as a count or a list.")
        if self.file is None and self.columns:
            raise InputError("portfolio.columns maps a file's headers, but there is no file. Remove it.")
        _ = self.table
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _doubt_defaults(cls, given: Any, make: ModelWrapValidatorHandler[Self]) -> Self:
        made = make(given)
        if isinstance(given, dict) and made.file is not None and made.file is not given["file"]:  # Newly read.
            unset = {key: words for key, words in _DEFAULTS_IN_WORDS.items() if getattr(made, key) is None}
            doubt_defaults(made.file, unset)
        return made

    @property
    def table(self) -> Columns:
        """The file's columns, with the keys merged in."""
        return self._merged

    @functools.cached_property  # Pydantic would list a cached public name among the keys.
    def _merged(self) -> Columns:
        if isinstance(self.names, int):
            check_limit("names", self.names, "portfolio.names")
            names = _numbered(self.names)
        else:
            names = np.array(self.names if self.file is None else self.file.variables["name"].values, dtype=object)
            check_limit("names", len(names), "portfolio")
        keys = {key: value for key, value in self if isinstance(value, np.ndarray | xr.DataArray)}
        return Columns.merge(names, self.file, keys)

    def cds_quotes(self) -> tuple[list[int], Floats]:
        """The quoted tenors in months, ascending, and the unshifted spreads on (name, tenor), NaN where unquoted."""
        return _quotes(self.table)

    def pool(self, market: Market) -> Pool:
        """The names' properties as arrays, with hazard curves that reprice their spreads in this market."""
        columns = self.table
        recovery = _recovery(columns)
        factors = sorted(columns.of_kind("loading"), key=lambda column: (len(column), column))
        loaded = columns.filled("loading").any()
        return Pool(
            names=columns.names,
            notional=columns.get("notional"),
            recovery=recovery,
            curves=_curves(columns, recovery, market),
            loadings=np.stack([columns.get(column) for column in factors], axis=1) if loaded else None,
            spot=columns.get("spot"),
            asset=columns.get("asset"),
            barrier=columns.get("barrier"),
            barrier_growth=columns.get("barrier_growth"),
            dividend=columns.get("dividend"),
            labels=columns.labels,
        )


def read_portfolio(source: Any, **keys: Any) -> Portfolio:
    """The portfolio in a file, a pandas table or an xarray dataset. `keys` are the other keys of `Portfolio`."""
    return Portfolio(file=source, **keys)


def _recovery(columns: Columns) -> Floats:
    recovery = columns.get("recovery") + columns.get("recovery_shift")
    within = recovery.clip(0, 1)
    columns.refuse(
        abs(recovery - within) > 1e-12,
        "recovery_shift",
        lambda i: f"the shifted recovery is {recovery[i]:g}, but should be from 0 to 1. Use a smaller shift.",
    )
    return within


def _curves(columns: Columns, recovery: Floats, market: Market) -> HazardCurves | None:
    quoted = columns.filled("spread_bp") | columns.filled("tenor")
    shift, scale = columns.get("spread_shift_bp"), columns.get("spread_scale")
    columns.refuse(
        (shift != 0) & ~quoted,
        "spread_shift_bp",
        lambda _: "there is no quoted spread to shift. Give spreads, or move a hazard or pd by portfolio.spread_scale.",
    )
    if not (quoted | columns.filled("hazard") | columns.filled("pd")).any():
        columns.refuse(
            scale != 1, "spread_scale", lambda _: "there is no hazard rate to scale. Give spreads, hazard or pd."
        )
        return None
    # Each name has one source, and the other two add nothing.
    flat = columns.get("hazard", 0.0) - np.log1p(-columns.get("pd", 0.0))
    if not quoted.any():
        return HazardCurves.flat(flat * scale)
    months, quotes = _quotes(columns)
    spreads = quotes + shift[:, None]
    columns.refuse(
        np.nanmin(spreads, axis=1, initial=0) < 0,
        "spread_shift_bp",
        lambda i: f"a shifted spread is {np.nanmin(spreads[i]):g} bp. Use a smaller shift, or portfolio.spread_scale.",
    )
    curves = bootstrap(market, months, spreads, recovery, columns.place)
    return HazardCurves(curves.starts, (curves.hazard + flat) * scale)


def _quotes(columns: Columns) -> tuple[list[int], Floats]:
    quotes: dict[int, Floats] = {}
    for column in columns.of_kind("tenor") + columns.of_kind("spread_bp"):
        months, spreads = tenor_months(column) or SPREAD_MONTHS, columns.numbers[column]
        if months > 12 * LONGEST:
            raise InputError(f"portfolio: the tenor {column} is over {LONGEST} years. Remove it.")
        if not np.isnan(spreads).all():
            quotes[months] = np.fmax(quotes.get(months, spreads), spreads)
    tenors = sorted(quotes)
    return tenors, np.array([quotes[months] for months in tenors]).reshape(len(tenors), len(columns.names)).T
