"""Jobs from TOML files, and from the stores of earlier runs."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distcorr.errors import InputError
from distcorr.readers.sources import TABLE_SUFFIXES
from distcorr.readers.text import read_text
from distcorr.spec import relative_to, unflatten
from distcorr.tasks.job import Job
from distcorr.tasks.scenarios import dotted

_FILE_KEYS = {"file", "curve", "correlation", "loadings", "from"}
_CONTROL = re.compile(r"[\x00-\x1f]")


def load_job(source: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Job:
    """The job in a TOML file or in a store, changed by texts of the form "section.key=value"."""
    if "://" in str(source) or (Path(source) / "zarr.json").exists():
        from distcorr.runtime.store import read_record

        record = read_record(source)
        sections, folder = unflatten(dict(record.job), record.inputs), Path()
    else:
        sections, folder = _parse(Path(source)), Path(source).parent
    for override in overrides:
        _override(sections, override, folder)
    try:
        with relative_to(folder):
            return Job(**sections)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise InputError(
            f"{path} is a table, not a job. Name it in a job file, as portfolio.file; `distcorr example demo` "
            "copies one to start from."
        )
    text = read_text(path)
    try:
        sections = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        remedy = 'Write key = value, with text in plain quotes ("), and a point as the decimal mark.'
        if "\\" in line:
            remedy = "Write a Windows path with forward slashes, or in single quotes."
        elif re.search(r"\d ?%", line.partition("#")[0]):
            remedy = "Write fractions: 0.4 for 40%."
        raise InputError(f"{path} is not valid TOML: {error}{line and ': '}{line[:100]}. {remedy}") from None
    for name, section in sections.items():
        for key, value in section.items() if isinstance(section, dict) else ():
            if key in _FILE_KEYS and isinstance(value, str):
                if _CONTROL.search(value):  # TOML read the \n of "data\names.csv" as a new line.
                    raise InputError(f"{path}: {name}.{key} is {value!r}. Write the path with forward slashes.")
                section[key] = value.replace("\\", "/")
    if isinstance(sections.get("scenarios"), dict):
        sections["scenarios"] = dotted(sections["scenarios"])  # So that an override finds a key however it is written.
    return sections


def _override(sections: dict[str, Any], override: str, folder: Path) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    parts = key.replace('"', "").split(".")
    if not equals or not all(parts):
        raise InputError(f"--set {override}: write section.key=value, such as model.correlation=0.3.")
    if parts[0] == "scenarios" and len(parts) > 2 and parts[1] != "format":
        parts = ["scenarios", ".".join(parts[1:])]
    elif (key := ".".join(parts)) in sections.get("scenarios", {}):
        raise InputError(f"--set {override}: the job's scenarios vary {key}. Set scenarios.{key}=[...] instead.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    if parts[-1] in _FILE_KEYS and isinstance(value, str) and text and "://" not in value:
        value = _typed_path(value, folder, override)
    place = sections
    for part in parts[:-1]:
        place = place.setdefault(part, {})
        if not isinstance(place, dict):
            raise InputError(f"--set {override}: {part} is a value, not a section. Set {part} itself.")
    if text:
        place[parts[-1]] = value
    else:
        place.pop(parts[-1], None)


def _typed_path(path: str, folder: Path, override: str) -> str:
    """A path typed on the command line may start from the working folder or from the job file's."""
    here, there = Path(path).resolve(), (folder / path).resolve()
    if here != there and here.exists() and there.exists():
        raise InputError(f"--set {override} could mean {here} or {there}. Give the whole path.")
    return str(here) if here.exists() else path
