"""Keeps credentials out of stores, messages and reports."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

_USER = re.compile(r"(?<=://)(?:[^\s/@:\"']*:(?!\d+/)[^\s@\"']*|[^\s/@\"']+)(?:@[^\s/@\"']*)*@")
_QUERY = re.compile(r"(?i)([?&;][\w.-]*(?:key|secret|token|sig|passw|pwd|credential|auth)[\w.-]*=)[^\s&;\"']+")
_SECRET_VARIABLE = re.compile(r"(?i)^(?:AWS|AZURE|FSSPEC|GOOGLE)_.*(?:KEY|KEY_ID|SECRET|TOKEN|PASSWORD)$")
_SHORTEST_SECRET = 8  # Anything shorter would also strike ordinary words.


def redact(text: str) -> str:
    """The text without the user, password and signature of any address, or a storage key from the environment."""
    text = _QUERY.sub(r"\1***", _USER.sub("***@", text))
    for variable in filter(_SECRET_VARIABLE.match, os.environ):
        if len(secret := os.environ[variable]) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


def redact_addresses(value: Any) -> Any:
    """JSON-like data with every address in it redacted."""
    if isinstance(value, Mapping):
        return {key: redact_addresses(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [redact_addresses(each) for each in value]
    return redact(value) if isinstance(value, str) and "://" in value else value
