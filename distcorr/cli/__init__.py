"""The command line. Each command parses, calls and prints, and imports what it needs only when it runs."""

import gc
import io
import sys

from distcorr.cli.warming import warm_up_for


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warm_up_for(sys.argv[1:])
    from distcorr.cli.commands import app

    try:
        app(prog_name="distcorr")
    finally:
        gc.freeze()  # Spares the interpreter a last search for garbage on its way out.
