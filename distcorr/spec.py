"""The base of every job section: a small, frozen, validated value with the job file's field names."""

from __future__ import annotations

import datetime
import html
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import pydantic
import xarray as xr
from pydantic import BeforeValidator, Field, PlainValidator

from distcorr.arrays import Floats
from distcorr.errors import InputError, listed, suggest

#: No time or tenor may be more years than this.
LONGEST = 100

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Make `locate` read relative paths from this folder, as a job file's are."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def locate(source: Any) -> Any:
    """A path as seen from the job file. Addresses and tables in memory pass unchanged."""
    if not isinstance(source, str | os.PathLike) or "://" in str(source):
        return source
    return (_folder.get() or Path()) / Path(source).expanduser()


def typed_value(text: str) -> Any:
    """A value from the command line, read as TOML or else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("needs a number, not true or false")
    return value.item() if isinstance(value, np.generic) else value


def _as_list(value: Any) -> Any:
    if isinstance(value, np.ndarray | xr.DataArray | pd.Series | pd.Index):
        value = np.asarray(value).tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def to_numbers(value: Any) -> Floats:
    """A read-only array of finite floats, of any shape."""
    try:
        if np.asarray(value).dtype.kind not in "fiuO":
            raise TypeError
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError("needs a number, a list of numbers, or rows of numbers that are equally long") from None
    if not numbers.size or not np.isfinite(numbers).all():
        raise ValueError("needs finite numbers, and at least one")
    numbers.flags.writeable = False
    return numbers


def to_per_name(value: Any) -> Floats | xr.DataArray:
    """Like `to_numbers`, but labels on the first axis are kept as the `name` coordinate."""
    labels = None
    if isinstance(value, Mapping):
        labels, value = list(value), list(value.values())
    elif isinstance(value, pd.Series | pd.DataFrame) and not isinstance(value.index, pd.RangeIndex):
        labels = list(value.index)
    elif isinstance(value, xr.DataArray) and "name" in value.indexes:
        value = value.transpose("name", ...)
        labels = list(value["name"].values)
    numbers = to_numbers(value)
    if labels is None:
        return numbers
    names = np.array([str(label) for label in labels], dtype=object)
    return xr.DataArray(numbers, dims=("name", "factor", "other_factor")[: numbers.ndim], coords={"name": names})


def _to_date(value: Any) -> datetime.date:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return value.date() if isinstance(value, datetime.datetime) else value
    try:
        return datetime.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("needs a date such as 2030-12-20") from None


def _to_time(value: Any) -> float | datetime.date:
    if not isinstance(value, np.datetime64):
        value = _no_truth(value)
    if isinstance(value, int | float) and 0 < value <= LONGEST:
        return float(value)
    try:
        return _to_date(value)
    except ValueError:
        raise ValueError(f"needs years above 0 and at most {LONGEST}, or a date such as 2030-12-20") from None


Number = Annotated[float, BeforeValidator(_no_truth), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_no_truth)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Date = Annotated[datetime.date, PlainValidator(_to_date)]
Time = Annotated[float | datetime.date, PlainValidator(_to_time)]
Numbers = Annotated[Floats, PlainValidator(to_numbers)]
PerName = Annotated[Floats | xr.DataArray, PlainValidator(to_per_name)]
#: Put on a tuple field, so that one value or an array serves too: `Annotated[tuple[Time, ...], Several]`.
Several = BeforeValidator(_as_list)

_INLINE = 256  # Longer arrays are kept beside the job in a store, not inside its JSON.
_SHOWN = 8  # Entries of a list that a section displays.


class Spec(pydantic.BaseModel):
    """One section of a job. Whatever is wrong with it raises an `InputError` that names the key.

    A field that names a file is read when the section is made, and holds an xarray object from then on.
    So a section can be sent to workers that have no such file.
    """

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)
    section: ClassVar[str]

    def __new__(cls, /, *unnamed: Any, **fields: Any) -> Self:
        if unnamed:
            keys = sorted(cls.model_fields, key=lambda key: key in ("columns", "format"))
            keys = [f"{key}=" for key in keys if key != "kind"]
            raise InputError(f"{cls.__name__} takes each value with its key, not by position: {listed(keys, 8)}.")
        return super().__new__(cls)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            raise InputError(self._explain(error)) from None

    @classmethod
    def _explain(cls, error: pydantic.ValidationError) -> str:
        # A misspelt key also leaves the right one missing: name the cause.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = [str(part) for part in fault["loc"][:1]]
        place = ".".join(filter(None, [cls.section, *key]))
        place += "".join(f"[{part}]" for part in fault["loc"][1:] if isinstance(part, int))
        if fault["type"] == "extra_forbidden":
            return f"{place}: unknown key. {suggest(key[0], cls.model_fields)}"
        if fault["type"] == "missing":
            return f"{place} is missing. Add it."
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should").rstrip(".")
        if not key:
            return f"{place}: {cause}."
        given, limits = fault["input"], fault.get("ctx", {})
        shown = f", but is {given!r}" if isinstance(given, str | int | float) else ""
        remedy = ""
        if limits.get("le", limits.get("lt")) == 1 and given != 1:
            percent = given if isinstance(given, int | float) and given < 100 else 40
            remedy = f" Write fractions: {percent / 100:g} for {percent:g}%."
        elif fault["type"] == "float_parsing":
            cause, remedy = "needs a number", " Write it without a unit: 0.04 for 4%, or 400 if the key ends in _bp."
        return f"{place} {cause}{shown}.{remedy}"

    def given(self) -> dict[str, Any]:
        """The fields that were set when the section was made."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**self.given(), **changes})

    def flatten(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Every field, as JSON, and beside it the tables and long arrays that the JSON refers to."""
        inputs: dict[str, xr.Dataset] = {}
        return _flatten(self, self.section, inputs), inputs

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spec) or type(other) is not type(self):
            return NotImplemented
        (mine, my_inputs), (theirs, their_inputs) = self.flatten(), other.flatten()
        return mine == theirs and all(table.equals(their_inputs[key]) for key, table in my_inputs.items())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={_brief(each)}' for key, each in self.given().items())})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """Every field that has a value, with the defaults in grey."""
        rows = [
            f'<tr style="opacity: {1 if key in self.model_fields_set else 0.55}"><th>{html.escape(key)}</th>'
            f'<td style="text-align: left"><code>{html.escape(_brief(value))}</code></td></tr>'
            for key, value in self
            if value is not None and key != "kind"
        ]
        head = f'<tr><th colspan="2" style="text-align: left">{type(self).__name__}</th></tr>'
        return f'<table style="margin-left: 0"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'


def _brief(value: Any) -> str:
    """A field for the eye: a table by its source and shape, and a long list by its start."""
    if isinstance(value, xr.Dataset | xr.DataArray):
        shape = ", ".join(f"{dim}: {size:,}" for dim, size in value.sizes.items())
        return f"<{value.attrs.get('source', 'table')} ({shape})>"
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        rest = [f"... {len(value):,} in all"] * (len(value) > _SHOWN)
        return f"[{', '.join([*map(_brief, value[:_SHOWN]), *rest])}]"
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return (
        f"{value:.8g}" if isinstance(value, float) else repr(str(value) if isinstance(value, datetime.date) else value)
    )


def _flatten(value: Any, place: str, inputs: dict[str, xr.Dataset]) -> Any:
    if isinstance(value, Spec | dict):
        items = value.items() if isinstance(value, dict) else value
        fields = {key: each for key, each in items if each is not None}
        return {key: _flatten(each, f"{place}.{key}".lstrip("."), inputs) for key, each in fields.items()}
    if isinstance(value, np.ndarray) and value.size > _INLINE:
        value = xr.DataArray(value)
    if isinstance(value, xr.DataArray | xr.Dataset):
        inputs[place] = value if isinstance(value, xr.Dataset) else xr.Dataset({"values": value}, attrs=value.attrs)
        return {"input": place, "form": "table" if isinstance(value, xr.Dataset) else "array"}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_flatten(each, f"{place}.{index}", inputs) for index, each in enumerate(value)]
    return str(value) if isinstance(value, datetime.date | os.PathLike) else value


def unflatten(value: Any, inputs: Mapping[str, xr.Dataset]) -> Any:
    """The inverse of `Spec.flatten`: plain fields from which the section can be made again."""
    if isinstance(value, list):
        return [unflatten(each, inputs) for each in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"input", "form"}:
        table = inputs[value["input"]]
        return table if value["form"] == "table" else table["values"].assign_attrs(table.attrs)
    return {key: unflatten(each, inputs) for key, each in value.items()}
