"""The store's own files: a line with a checksum, a line of JSON, and then any arrays in NumPy's format."""

from __future__ import annotations

import io
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from distcorr.arrays import Array, Arrays


def checksum(data: bytes) -> int:
    return zlib.crc32(data)


def seal(fields: Mapping[str, Any], arrays: Mapping[str, Array] | None = None) -> bytes:
    arrays = arrays or {}
    # Text goes into the JSON: reading a store must never unpickle.
    texts = {name: values.tolist() for name, values in arrays.items() if values.dtype.kind in "OT"}
    body = io.BytesIO()
    body.write(json.dumps({"fields": fields, "arrays": list(arrays), "texts": texts}).encode() + b"\n")
    for name, values in arrays.items():
        np.save(body, np.array(values.shape, np.int64) if name in texts else values, allow_pickle=False)
    return b"%08x\n" % checksum(body.getvalue()) + body.getvalue()


def unseal(data: bytes | None) -> tuple[dict[str, Any], Arrays] | None:
    """What was sealed, or None if the file is missing or damaged."""
    if data is None or data[:9] != b"%08x\n" % checksum(data[9:]):
        return None
    body = io.BytesIO(data[9:])
    head = json.loads(body.readline())
    arrays = {name: np.load(body, allow_pickle=False) for name in head["arrays"]}
    texts = {name: np.array(text, object).reshape(arrays[name]) for name, text in head["texts"].items()}
    return head["fields"], {**arrays, **texts}
