"""Files as text, whichever way they were encoded."""

from __future__ import annotations

import codecs
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, TypeAlias

from pandas.io.common import get_handle

from distcorr.errors import InputError, suggest
from distcorr.readers.codepages import plausible_readings
from distcorr.runtime.redact import redact_addresses

Location: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first, as its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\u2060\ufeff]")
_SAMPLE_LINES = 2000


def file_name(location: Location) -> str:
    """What messages call a file."""
    return Path(str(location).partition("?")[0] if "://" in str(location) else location).name


@contextmanager
def open_bytes(location: Location) -> Iterator[IO[bytes]]:
    """Open a path or an address, unpacking a compressed file."""
    shown = redact_addresses(os.fspath(location))
    if shown.startswith(("http://***@", "https://***@", "s3://***@")):  # It would be looked up as part of the host.
        raise InputError(f"{shown}: this address takes no user or password. Download the file, or give a signed link.")
    try:
        try:
            handles = get_handle(os.fspath(location), "rb", compression="infer", is_text=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{shown} cannot be opened: {error}. Give the path of one plain file.") from None
        with handles:
            yield handles.handle
    except FileNotFoundError:
        folder = Path(location).parent
        near = suggest(file_name(location), os.listdir(folder)) if folder.is_dir() else ""
        remedy = near if near.startswith("Did") else "Check the path."
        raise InputError(f"{shown}: there is no such file. {remedy}") from None
    except (OSError, EOFError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{shown} cannot be read: {cause}. Give the path of a readable file.") from None


def find_encoding(location: Location, given: str | None = None, *, job: bool = False) -> str:
    """The encoding that a file marks, or the given one, or the only one in which its text makes sense."""
    with open_bytes(location) as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start.rstrip(b"\0"):
        raise InputError(f"{file_name(location)} is not a text file. Save it as {'UTF-8' if job else 'CSV or xlsx'}.")
    with open_bytes(location) as file:
        if all(map(_is_utf8, file)):
            return "utf-8"
    with open_bytes(location) as file:
        lines = dict(islice(((row, line) for row, line in enumerate(file, 1) if not line.isascii()), _SAMPLE_LINES))
    if job:  # What a comment says changes nothing.
        lines = {row: re.sub(rb"""#[^"']*$|^\s*#.*""", b"", line) for row, line in lines.items()}
        if all(line.isascii() for line in lines.values()):
            return "latin-1"
    return _code_page(file_name(location), lines, job)


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", "ignore").encode() == line


def _code_page(name: str, lines: dict[int, bytes], job: bool) -> str:
    readings = plausible_readings(list(lines.values()))
    if len(readings) == 1:
        return next(iter(readings))
    row = next((row for row, line in lines.items() if not _is_utf8(line)), max(lines))
    cause = "the text is neither UTF-8 nor in a Windows code page that can be recognised"
    if readings:
        (one, first), (other, second) = list(readings.items())[:2]
        row, left, right = next(each for each in zip(lines, first, second, strict=True) if each[1] != each[2])
        words = zip(re.split(r"[,;\t\s]+", left), re.split(r"[,;\t\s]+", right), strict=False)
        left, right = next((pair for pair in words if pair[0] != pair[1]), (left, right))
        cause = f"the file is not UTF-8, and its code page is ambiguous: '{left}' in {one}, but '{right}' in {other}"
    option = "" if job else f', or set format.encoding, such as "{next(iter(readings), "cp850")}"'
    raise InputError(f"{name}, {'line' if job else 'row'} {row}: {cause}. Save the file as UTF-8{option}.")


def tidy(text: str) -> str:
    """Text without invisible characters, and with one spelling of each accent."""
    if text.isascii() and "\0" not in text and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def read_lines(location: Location, encoding: str) -> Generator[str, None, None]:
    """A file's lines one at a time, each ending in a plain newline."""
    with open_bytes(location) as file, io.TextIOWrapper(file, encoding, errors="replace") as lines:
        for row, line in enumerate(lines, 1):
            if "\ufffd" in line:
                raise InputError(
                    f"{file_name(location)}, row {row}: some characters are damaged, or are not {encoding}. "
                    "Save the file again as UTF-8, or set format.encoding to its encoding."
                )
            yield tidy(line)


def read_text(path: Location) -> str:
    """The text of a job file, as any editor may have saved it."""
    text = "".join(read_lines(path, find_encoding(path, job=True)))
    # No-break spaces come with text that was copied from a page. Those in a string are left alone.
    return re.sub(r"""(?m)^[^"'\n]+""", lambda start: start[0].replace("\xa0", " "), text)
