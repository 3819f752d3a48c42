"""Reading the `file` of a section, with its `columns` and `format`."""

from __future__ import annotations

import pkgutil
from typing import Any

from distcorr.readers.format import Format
from distcorr.spec import locate


def with_file_read(fields: Any, reader: str) -> Any:
    """The fields with `file` read. The `reader`, "module:function", is imported only if there is a file."""
    if not isinstance(fields, dict) or fields.get("file") is None:
        return fields
    format = Format(**fields["format"]) if isinstance(fields.get("format"), dict) else fields.get("format")
    return {**fields, "file": pkgutil.resolve_name(reader)(locate(fields["file"]), fields.get("columns"), format)}
