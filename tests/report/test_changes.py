import numpy as np
import pytest
import xarray as xr

from distcorr.report import moves
from distcorr.report.inputs import KeyChange, changed_keys, changed_tables
from distcorr.report.moves import result_moves
from distcorr.runtime.plan import Record


def run(values, errors=None, dim="name", labels=None, **coords):
    variables = {"x": (dim, np.array(values, dtype=float))}
    if errors is not None:
        variables["x_stderr"] = (dim, np.broadcast_to(errors, len(values)))
    labels = range(len(values)) if labels is None else labels
    return xr.Dataset(variables, {dim: list(labels), **{key: (dim, each) for key, each in coords.items()}})


def compared(before, after, most=5):
    return result_moves(before, after, ["x"], most)[0][0]


def sampled(generator, truth):
    replicates = truth + generator.standard_normal((32, len(truth)))
    return run(replicates.mean(axis=0), replicates.std(axis=0, ddof=1) / np.sqrt(32))


def test_noise_in_many_cells_is_seldom_called_real():
    generator, truth = np.random.default_rng(1), np.zeros(400)
    pairs = [(sampled(generator, truth), sampled(generator, truth)) for _ in range(100)]
    assert sum(compared(*pair).verdict == "beyond noise" for pair in pairs) <= 2
    naive = [(abs(a.x - b.x) > 3 * np.hypot(a.x_stderr, b.x_stderr)).any() for a, b in pairs]
    assert sum(naive) > 50


@pytest.mark.parametrize("slab", [7, 10**6])
def test_one_real_move_among_many_is_found_and_listed_first(slab, monkeypatch):
    monkeypatch.setattr(moves, "_SLAB", slab)
    generator, truth = np.random.default_rng(2), np.zeros(400)
    found = compared(sampled(generator, truth), sampled(generator, truth + 2.5 * (np.arange(400) == 123)))
    assert (found.verdict, found.cells, found.moved, found.beyond_noise) == ("beyond noise", 400, 400, 1)
    assert found.largest[0].at == {"name": "123"}
    assert [each.verdict for each in found.largest] == ["beyond noise"] + ["within noise"] * 4


def test_the_bar_for_one_cell_is_students_quantile():
    # Student's t with 31 degrees of freedom passes 2.744 in 1% of draws, on both sides together.
    assert compared(run([0], 3.0), run([2.73 * 5], 4.0)).verdict == "within noise"
    found = compared(run([0], 3.0), run([-2.76 * 5], 4.0))
    assert found.verdict == "beyond noise"
    assert (found.largest[0].change, found.largest[0].noise) == pytest.approx((-13.8, 5))


def test_exact_figures_move_or_do_not():
    assert compared(run([1, np.nan, np.inf]), run([1 + 1e-13, np.nan, np.inf])).verdict == "unchanged"
    found = compared(run([1, 2, np.inf]), run([1.00001, np.nan, np.inf]))
    assert (found.verdict, found.moved, found.beyond_noise) == ("moved", 2, None)


def test_an_event_that_no_path_reached_is_no_proof_against_an_exact_run():
    assert compared(run([1e-3, 1e-9]), run([1e-3, 0], [1e-5, 0])).verdict == "within noise"
    assert compared(run([1e-3, 1e-2]), run([1e-3, 0], [1e-5, 0])).verdict == "beyond noise"


def test_cells_are_matched_by_label():
    (found,), matches = result_moves(run([1, 2, 3], labels="ABC"), run([3, 9, 1.5], labels="CDA"), ["x"], 5)
    assert (matches["name"].added, matches["name"].dropped) == (["D"], ["B"])
    assert [(each.at, each.before, each.after) for each in found.largest] == [({"name": "A"}, 1, 1.5)]


def test_payments_are_matched_by_time_and_not_by_count():
    yearly = run([1, 2], dim="payment", labels=[1, 2], payment_time=[1.0, 2.0])
    twice = run([0.5, 1, 1.5, 2], dim="payment", labels=[1, 2, 3, 4], payment_time=[0.5, 1.0, 1.5, 2.0])
    found = compared(yearly, twice)
    assert (found.verdict, found.cells) == ("unchanged", 2)


def test_what_cannot_be_compared_says_why():
    assert compared(run([1], labels="A"), run([1], labels="B")).reason == "no name is in both runs"
    assert compared(run([1]), run([1], dim="rank")).reason == "was on (name), is on (rank)"
    assert compared(run([1]).rename(x="y"), run([1])).reason == "only in the later run"
    fine, coarse = run([0.5, 0.25, 0.25], None, "loss", [0, 0.1, 0.2]), run([0.6, 0.4], None, "loss", [0, 0.2])
    assert compared(fine, coarse).reason == "the losses are binned differently"


def test_a_plain_run_is_compared_with_each_scenario_of_a_grid():
    grid = xr.concat([run([1, 2]), run([1, 5])], xr.DataArray([0.1, 0.3], dims="correlation", name="correlation"))
    found = compared(run([1, 2]), grid.assign_attrs(scenario_dims=["correlation"]))
    assert found.cells == 4
    assert [each.at for each in found.largest] == [{"correlation": "0.3", "name": "1"}]


def table_changes(before, after):
    return changed_tables(Record({}, {"table": before}), Record({}, {"table": after}), 10)


def test_a_table_lists_names_and_columns_added_dropped_and_changed():
    before = run([10, 20, 30, np.nan], labels="ABCE", row=[2, 3, 4, 5]).assign(sector=("name", list("pqrs")), old=1.0)
    after = run([33, 5, 10, np.nan], labels="CDAE", row=[2, 3, 4, 5]).assign(sector=("name", list("rxzs")))
    (change,) = table_changes(before, after)
    assert change.added == {"name": ["D"]}
    assert change.dropped == {"name": ["B"], "column": ["old"]}
    assert change.changed == {"name": ["C", "A"]}
    assert change.reordered == ["name"]
    cells = [(each.at["name"], each.column, each.before, each.after) for each in change.largest]
    assert cells == [("A", "sector", "p", "z"), ("C", "x", 30, 33)]
    assert table_changes(before, before.assign_coords(row=before.row + 1)) == []


def test_the_date_of_a_tables_quotes_is_an_input_but_the_name_of_its_file_is_not():
    monday = run([1, 2]).assign_attrs(source="monday.csv", valuation="2024-03-04")
    assert table_changes(monday, monday.assign_attrs(source="copy.csv")) == []
    (change,) = table_changes(monday, monday.assign_attrs(valuation="2024-03-05"))
    cells = [(each.column, each.before, each.after) for each in change.largest]
    assert cells == [("valuation", "2024-03-04", "2024-03-05")]


def test_an_inserted_quote_does_not_shift_the_others():
    before = xr.Dataset({"strike": ("quote", [10.0, 20.0]), "bid": ("quote", [3.0, 1.0])})
    after = xr.Dataset({"strike": ("quote", [10.0, 15.0, 20.0]), "bid": ("quote", [3.0, 2.0, 1.0])})
    (change,) = table_changes(before, after)
    assert (change.added, change.changed_cells) == ({"quote": ["15"]}, 0)


def test_a_long_list_in_the_job_is_compared_entry_by_entry():
    before = {"spreads": [50] * 100, "points": [0, 1], "gone": 1}
    after = {"spreads": [50] * 70 + [60] + [50] * 29, "points": [0, 0.5]}
    assert changed_keys(before, after) == [
        KeyChange("spreads[70]", 50, 60),
        KeyChange("points", [0, 1], [0, 0.5]),
        KeyChange("gone", 1, None),
    ]


def test_a_matrix_without_labels_is_compared_by_position():
    before, after = (xr.Dataset({"values": (("name", "other"), np.eye(size))}) for size in (2, 3))
    after["values"][0, 1] = 0.5
    (change,) = table_changes(before, after)
    assert change.added == {"name": ["all after #2"], "other": ["all after #2"]}
    assert [each.at for each in change.largest] == [{"name": "#1", "other": "#2"}]
