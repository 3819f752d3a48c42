"""The command line. Each command parses, calls and prints, and imports what it needs only when it runs."""


def main() -> None:
    from distcorr.cli.commands import app

    app(prog_name="distcorr")
