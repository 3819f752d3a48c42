"""The commands and their options."""

import json
import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from distcorr import __version__, examples
from distcorr.cli.files import check_output
from distcorr.cli.output import print_result, print_tables, print_warnings, reported, say, writing_to
from distcorr.cli.running import Run, perform
from distcorr.errors import RunError
from distcorr.report.text import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 success; 1 a failed run, which the same command resumes; 2 bad input.",
)

Store = Annotated[str, Argument(metavar="STORE", help="A finished run: a path or an fsspec address.")]
Out = Annotated[str, Option(metavar="STORE", help="The Zarr store to write: a path or an fsspec address.")]
Scheduler = Annotated[
    str, Option(metavar="WHERE", help="local (a cluster on this machine), threads, an address or a profile's name.")
]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="How many workers, each of one core.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the store, once the new results are complete.")]
Variables = Annotated[list[str] | None, Option("--variable", "-v", metavar="NAME", help="Only this one. Repeatable.")]


class ShowFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class DiffFormat(StrEnum):
    table = "table"
    json = "json"


class RepairMethod(StrEnum):
    nearest = "nearest"
    spectral = "spectral"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"distcorr {__version__}")
        raise typer.Exit


@app.callback()
def distcorr(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Credit portfolio pricing and risk under random correlation. Start with `distcorr demo`."""


@app.command()
@reported()
def run(
    job: Annotated[str, Argument(metavar="JOB", help="A job file, or a store whose run is to be repeated.")],
    out: Out,
    scheduler: Scheduler = "local",
    workers: Workers = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key of the job. Repeatable.")
    ] = None,
    overwrite: Overwrite = False,
    summary: Annotated[Path | None, Option(metavar="FILE", help="Write a JSON summary, however the run ends.")] = None,
    insecure: Annotated[bool, Option("--insecure", help="Allow a cluster beyond loopback without TLS.")] = False,
) -> None:
    """Run or resume a job, and print its main table."""
    asked = Run(job, out, scheduler, workers, overwrite, overrides or (), insecure)
    if summary:
        from distcorr.cli.summary import perform_with_summary

        result = perform_with_summary(asked, summary)
    else:
        result = perform(asked)
    print_tables(result, (), out)
    print_warnings(result)


@app.command()
@reported()
def demo(
    out: Out = "demo.zarr", scheduler: Scheduler = "local", workers: Workers = None, overwrite: Overwrite = False
) -> None:
    """Price six tranches of a made-up pool, in nine scenarios."""
    say(examples.descriptions()["demo"])
    result = perform(Run(str(examples.folder_of("demo") / examples.JOB), out, scheduler, workers, overwrite))
    print_tables(result.transpose(..., "correlation"), ["spread_bp"], out)
    print_warnings(result)
    say(f"For upfronts and legs: {shlex.join(['distcorr', 'show', out])}")
    say(f"For plots: {shlex.join(['distcorr', 'report', out, '--out', 'demo.html'])}")
    say("For a copy of the job to edit: distcorr example demo")


@app.command()
@reported()
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to copy.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[FOLDER]", help="Where to put it. By default, NAME.")] = None,
) -> None:
    """List the embedded jobs, or copy one with its data."""
    if name is None:
        known = examples.descriptions()
        width = max(map(len, known))
        print_result("\n".join(f"{each:{width}}  {description}" for each, description in known.items()))
        say("To copy one: distcorr example NAME [FOLDER]")
        return
    folder = folder or Path(name)
    print_result("\n".join(map(printable, examples.copy(name, folder))))
    say(f"To run it: {shlex.join(['distcorr', 'run', str(folder / examples.JOB), '--out', f'{name}.zarr'])}")


@app.command()
@reported()
def show(
    store: Store,
    form: Annotated[ShowFormat, Option("--format", help="CSV and JSON hold every row and digit.")] = ShowFormat.table,
    variables: Variables = None,
    everything: Annotated[bool, Option("--all", help="Every variable, not only the main ones.")] = False,
    rows: Annotated[int | None, Option(min=1, metavar="N", help="The most rows of each table.")] = None,
) -> None:
    """Print a run's results."""
    from distcorr.report.export import as_json, write_csv
    from distcorr.report.variables import all_variables, chosen_variables
    from distcorr.runtime.store import open_result

    result = open_result(store)
    names = chosen_variables(result, [*(variables or ()), *(all_variables(result) if everything else ())])
    if form is ShowFormat.csv:
        with writing_to(sys.stdout):
            write_csv(result, names, sys.stdout)
    elif form is ShowFormat.json:
        print_result(json.dumps(as_json(result, names), allow_nan=False))
    else:
        print_tables(result, names, store, rows)
        if not variables and (others := [name for name in all_variables(result) if name not in names]):
            say(f"Also in the store, for --variable or --all: {', '.join(others)}")
    print_warnings(result)


@app.command()
@reported()
def report(store: Store, out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")]) -> None:
    """Write a run's inputs, tables and plots as one web page."""
    from distcorr.report.page import page
    from distcorr.runtime.files import write_whole
    from distcorr.runtime.store import open_result, read_record

    check_output(out, "--out", store)
    write_whole(out, page(open_result(store), read_record(store), store).encode())
    say(f"The report is in {out}")


@app.command()
@reported()
def diff(
    before: Annotated[str, Argument(metavar="BEFORE", help="The earlier run's store.")],
    after: Annotated[str, Argument(metavar="AFTER", help="The later run's store.")],
    form: Annotated[DiffFormat, Option("--format", help="For people, or for programs.")] = DiffFormat.table,
    variables: Variables = None,
    rows: Annotated[int, Option(min=1, metavar="N", help="The most changes listed for each table or variable.")] = 10,
) -> None:
    """Say what changed between two runs, in inputs and results."""
    from distcorr.report.diff import compare

    comparison = compare(before, after, variables or (), rows)
    print_result(json.dumps(comparison.as_json(), indent=2) if form is DiffFormat.json else comparison.as_text())


@app.command()
@reported()
def verify(store: Store) -> None:
    """Check that every chunk of a store is there and sound."""
    from distcorr.report.numbers import count
    from distcorr.runtime.verify import verify as check

    if problems := check(store):
        print_result("\n".join(map(printable, problems)))
        raise RunError(f"{store} has {count(len(problems), 'problem')}. Repeat the run's command to mend it.")
    print_result(f"{printable(store)} is complete and sound.")


@app.command()
@reported()
def repair(
    matrix: Annotated[str, Argument(metavar="MATRIX", help="A file with a correlation matrix.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the valid matrix.")],
    method: Annotated[
        RepairMethod, Option(help="nearest moves it least; spectral drops the negative eigenvalues.")
    ] = RepairMethod.nearest,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="format.KEY=VALUE", help="How the file is written. Repeatable.")
    ] = None,
) -> None:
    """Write a valid correlation matrix, and say what moved."""
    from distcorr.cli.repairing import repair_file

    check_output(out, "--out", matrix)
    print_result(repair_file(matrix, method.value, out, settings or ()))
    say(f"The valid matrix is in {out}")
