"""Does the workers' imports in the process that they are forked from, whose only way to run code is to import it."""

from __future__ import annotations

import importlib
import os
from contextlib import suppress

from distcorr.runtime.local import PRELOAD_VARIABLE
from distcorr.runtime.startup import starting_up

if _modules := os.environ.pop(PRELOAD_VARIABLE, "").split():
    with starting_up():
        for _module in _modules:
            with suppress(ImportError):  # A worker that needs it will say so.
                importlib.import_module(_module)
