"""Two runs side by side: what changed in the inputs, and what moved in the results."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from distcorr.errors import listed
from distcorr.report.inputs import KeyChange, TableChange, changed_keys, changed_tables, job_keys
from distcorr.report.moves import BEYOND, FALSE_ALARM, MOVED, WITHIN, Move, VariableMoves, result_moves
from distcorr.report.numbers import count, label, number, setting, with_error
from distcorr.report.tables import Column, Table
from distcorr.report.terminal import as_text
from distcorr.report.text import printable, printable_lines
from distcorr.report.variables import (
    all_variables,
    chosen_variables,
    main_variables,
    versions_of,
    warnings_of,
)
from distcorr.runtime.provenance import plain
from distcorr.runtime.store import open_result, read_record


@dataclass(frozen=True)
class Comparison:
    """The fields are the keys of the JSON form. `added` and `dropped` are the results' labels, by dimension."""

    before: str
    after: str
    keys: list[KeyChange]
    tables: list[TableChange]
    versions: list[KeyChange]
    same_seed: bool
    added: dict[str, list[str]]
    dropped: dict[str, list[str]]
    main: list[str]
    results: list[VariableMoves]
    new_warnings: list[str]

    def as_json(self) -> Any:
        return plain(dataclasses.asdict(self), nan=None)

    def as_text(self) -> str:
        heading = f"Before: {printable(self.before)}\nAfter:  {printable(self.after)}"
        return printable_lines("\n\n".join([heading, *_input_parts(self), *_result_parts(self)]))


def compare(before: str, after: str, names: Sequence[str], most: int) -> Comparison:
    """Compare two stores: the named variables, or else all. Each list of cells holds the `most` largest."""
    old, new = open_result(before), open_result(after)
    old_record, new_record = read_record(before), read_record(after)
    old_keys, new_keys = job_keys(old_record), job_keys(new_record)
    chosen_variables(new, [name for name in names if name not in old.data_vars])  # Refuses one that neither has.
    compared = list(dict.fromkeys(names or [*all_variables(new), *all_variables(old)]))
    moves, matches = result_moves(old, new, compared, most)
    return Comparison(
        before,
        after,
        keys=changed_keys(old_keys, new_keys),
        tables=changed_tables(old_record, new_record, most),
        versions=changed_keys(versions_of(old), versions_of(new)),
        same_seed="method.seed" in old_keys and old_keys["method.seed"] == new_keys.get("method.seed"),
        added={dim: each.added for dim, each in matches.items() if each.added},
        dropped={dim: each.dropped for dim, each in matches.items() if each.dropped},
        main=list(names) or main_variables(new),
        results=moves,
        new_warnings=[message for message in warnings_of(new) if message not in warnings_of(old)],
    )


def _input_parts(comparison: Comparison) -> Iterator[str]:
    if not comparison.keys and not comparison.tables:
        yield "The inputs are the same."
    for title, changes in (("Job keys that changed", comparison.keys), ("Versions", comparison.versions)):
        if changes:
            rows = [(each.key, setting(each.before), setting(each.after)) for each in changes]
            yield as_text(Table.of_text(title, ("key", "before", "after"), rows))
    for table in comparison.tables:
        lines = [f"Changes in {printable(table.key)}"]
        lines += _label_lines({"added": table.added, "dropped": table.dropped, "changed": table.changed})
        lines += [f"  {printable(dim)}: in another order" for dim in table.reordered]
        if table.largest:
            cells = [(", ".join(each.at.values()), each.column, each.before, each.after) for each in table.largest]
            headings = ("entry", "column", "before", "after")
            lines.append(as_text(Table.of_text("", headings, cells, table.changed_cells - len(cells))))
        yield "\n".join(lines)


def _label_lines(groups: Mapping[str, Mapping[str, Sequence[str]]]) -> list[str]:
    return [
        printable(f"  {dim}: {len(labels):,} {what} ({listed(labels)})")
        for what, dims in groups.items()
        for dim, labels in dims.items()
    ]


def _result_parts(comparison: Comparison) -> Iterator[str]:
    results = comparison.results
    yield as_text(_overview(results))
    if lines := _label_lines({"only after": comparison.added, "only before": comparison.dropped}):
        yield "\n".join(["Labels that one run lacks are left out", *lines])
    for each in results:
        names_a_cause = "contribution" in each.name and each.verdict != WITHIN
        if each.largest and (each.name in comparison.main or names_a_cause):
            yield as_text(_moves_table(each))
    if any(each.verdict in (WITHIN, BEYOND) for each in results):
        yield (
            "± is the standard error of a change between independent runs. The bar rises with the number of cells,\n"
            f"so that noise alone passes it in about 1 of {1 / FALSE_ALARM:.0f} comparisons of two runs."
        )
        if comparison.same_seed:
            yield (
                "Both runs have the same seed. Where they share random numbers, a change is less noisy than that:\n"
                f"one that is '{BEYOND}' is real, and one that is '{WITHIN}' may be real too."
            )
    if any(each.verdict == MOVED for each in results):
        yield f"'{MOVED}' marks a variable that has no standard error in either run."
    if comparison.new_warnings:
        yield "\n".join(["New warnings", *(f"  {printable(message)}" for message in comparison.new_warnings)])


def _overview(results: Sequence[VariableMoves]) -> Table:
    def counts(heading: str, values: Sequence[int | None]) -> Column:
        cells = [
            "" if value is None or each.reason else f"{value:,}" for each, value in zip(results, values, strict=True)
        ]
        return Column(heading, cells)

    columns = [
        Column("variable", [printable(each.name) for each in results], text=True),
        counts("cells", [each.cells for each in results]),
        counts("moved", [each.moved for each in results]),
        counts(BEYOND, [each.beyond_noise for each in results]),
        Column("verdict", [printable(each.reason or each.verdict) for each in results], text=True),
    ]
    return Table("Results", columns)


def _moves_table(moves: VariableMoves) -> Table:
    listed_moves = moves.largest
    before, after, change, noise = zip(*map(_figures, listed_moves), strict=True)
    columns = [
        *(Column(printable(dim), [each.at[dim] for each in listed_moves], text=True) for dim in listed_moves[0].at),
        Column("before", before),
        Column("after", after),
        Column("change", change, noise),
        Column("verdict", [each.verdict for each in listed_moves], text=True),
    ]
    bar = f"; the bar is {moves.threshold:.1f} standard errors" if moves.threshold else ""
    mixed = f" among those {BEYOND} and then the rest" * (len({each.verdict for each in listed_moves}) > 1)
    title = f"{printable(moves.name)}: {count(moves.moved, 'cell')} moved, largest first{mixed}{bar}"
    return Table(title, columns, moves.moved - len(listed_moves))


def _figures(move: Move) -> tuple[str, str, str, str]:
    if not move.noise:
        before, after, change, noise = label(move.before, 6), label(move.after, 6), number(move.change, 4), ""
    else:
        before, after = (with_error(float(each), move.noise)[0] for each in (move.before, move.after))
        change, noise = with_error(move.change, move.noise)
    return before, after, f"+{change}" if move.change > 0 else change, noise
