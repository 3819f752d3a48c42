"""Names from users' files, made harmless for a terminal, a page or a spreadsheet."""

from __future__ import annotations

import re

from distcorr.runtime.redact import redact, redact_addresses

# Control codes, the marks that reorder a line, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """A name or a cell as one line, with control codes spelt out and no credentials in any address."""
    return _UNPRINTABLE.sub(lambda code: code[0].encode("unicode_escape").decode(), redact_addresses(str(value)))


def printable_lines(value: object) -> str:
    """A whole message, printable line by line, and without any credentials."""
    return "\n".join(map(printable, redact(str(value)).split("\n")))


def spreadsheet_text(value: object) -> str:
    """Text for a CSV cell. A leading apostrophe keeps a spreadsheet from reading it as a formula."""
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
