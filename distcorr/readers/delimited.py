"""CSV, TSV and their kin as grids."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice

from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid
from distcorr.readers.text import Location, file_name, find_encoding, read_lines

_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*$', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^,;|\s])"[^"]*(?:""[^"]*)*"')
_SAMPLE_LINES = 200


def delimited_grids(location: Location, format: Format, rows: int | None) -> Iterator[Grid]:
    """The file in one grid, or in grids of about `rows` rows."""
    name, encoding = file_name(location), find_encoding(location, format.encoding)
    with closing(read_lines(location, encoding)) as lines:
        delimiter = format.delimiter or _find_delimiter("".join(islice(lines, _SAMPLE_LINES)))
    records = _records(name, read_lines(location, encoding), delimiter)
    while chunk := list(islice(records, rows and max(rows, HEAD_ROWS))):
        yield Grid.of(name, chunk, delimiter=delimiter, encoding=encoding)


def _find_delimiter(sample: str) -> str:
    if declared := _DECLARED.match(sample.partition("\n")[0]):
        return declared[1]
    lines = [re.sub(r"([,;])\t+(?=\S)", r"\1", line.strip()) for line in _QUOTED.sub("q", sample).split("\n")]
    lines = [line for line in lines if line and not line.startswith("# ")]
    split = [line for line in lines if re.search("[\t;|,]", line)]
    # Commas come last, since they may be decimal marks.
    for delimiter in "\t;|":
        having = [index for index, line in enumerate(lines) if delimiter in line]
        if having and 2 * len(having) >= len(split):
            commas = {line.count(",") for line in lines[max(having[0] - 1, 0) : having[-1] + 1]}
            inside_a_column = having[0] > 0 and len(commas) == 1 and commas != {0}
            if not inside_a_column:
                return delimiter
    if not split or not any("," in line for line in lines[len(lines) // 2 :]):
        counts = {len(line.split()) for line in lines}
        numeric = sum(bool(re.fullmatch(r"[-+.\deE% ]+", line)) for line in lines)
        if counts != {1} and (len(counts) == 1 or 2 * numeric > len(lines)):
            return " "
    return ","


def _records(name: str, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    after_quote = re.compile(f'(?<=[^"\\s{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|$)')
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    else:
        lines = (after_quote.sub("", line) if '" ' in line else line for line in lines)
    # Strict, because a stray quote would otherwise swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = 1
    try:
        for record in reader:
            cells = list(map(str.strip, record))
            if any(cells) and not (row == 1 and cells[0].lower().startswith("sep=")):
                yield row, cells
            row = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, row {row}: a quotation mark is not closed, or text follows the closing one. "
            'Close it, and double each one that is part of the text ("").'
        ) from None
