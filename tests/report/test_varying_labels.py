"""Where scenarios change a result's labels, each figure stays with its own. Separate plain runs are the reference."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import distcorr as dc
from distcorr.report.export import write_csv
from distcorr.report.moves import result_moves

POOL = dc.Portfolio(names=10, spread_bp=200)
TRANCHES = dc.Tranches(points=[0, 0.1], maturity=2)
RISK = dc.Risk(horizon=3, levels=[0.99], thresholds=[0.1])


def price(product, market=None, **scenarios):
    grid = {f"{product.section}.{key}": values for key, values in scenarios.items()}
    market = market or dc.Market(rate=0.03)
    model = dc.Gaussian(correlation=0.3)
    return dc.price(POOL, model, product, market=market, method=dc.Analytic(), scenarios=grid or None).compute()


def drawn(line):
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)]


def rows_of(result, name):
    return [line.split() for line in str(dc.show(result, name)).splitlines()[1:]]


def as_frame(result, name):
    stream = io.StringIO()
    write_csv(result, [name], stream)
    return pd.read_csv(io.StringIO(stream.getvalue()), keep_default_na=False, na_values="")


def test_each_curve_runs_along_its_own_payment_times():
    (ax,) = dc.plot.curves(price(TRANCHES, frequency=[1, 4]), "expected_loss").axes
    for line, frequency in zip(ax.lines, [1, 4], strict=True):
        alone = price(TRANCHES.replace(frequency=frequency))
        np.testing.assert_allclose(drawn(line), np.c_[np.arange(1, 2 * frequency + 1) / frequency, alone.expected_loss])


def test_each_curve_runs_along_its_own_ranks():
    result = price(dc.Basket(ranks=[1], maturity=2), ranks=[[1, 2], [3, 4, 5]])
    (ax,) = dc.plot.curves(result, "basket_spread_bp").axes
    assert [drawn(line)[:, 0].tolist() for line in ax.lines] == [[1, 2], [3, 4, 5]]


def test_a_plot_of_one_scenario_has_its_labels_and_one_of_all_says_positions():
    result = price(TRANCHES, points=[[0, 0.1, 0.3], [0, 0.05, 0.2, 0.5]])
    (legend,) = dc.plot.curves(result, "expected_loss").legends
    assert [text.get_text() for text in legend.get_texts()] == ["0-10%", "10-30%"]
    (ax,) = dc.plot.curves(result.isel(points=1), "spread_bp").axes
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0-5%", "5-20%", "20-50%"]
    assert dc.plot.scenarios(result).axes[0].get_title("left") == "tranche (position) 0"


def test_the_tail_is_marked_at_each_scenarios_level_and_threshold():
    result = price(RISK, levels=[0.9, 0.999], thresholds=[0.1, 0.3])
    marks = dc.plot.loss_distribution(result).axes[1].containers
    assert [each[0].get_xydata()[0, 1] for each in marks[::3]] == pytest.approx([0.1, 0.1, 0.001, 0.001])
    assert [each[0].get_xydata()[0, 0] for each in marks[2::3]] == [0.1, 0.3, 0.1, 0.3]


def test_losses_on_different_grids_keep_their_mean():
    result = price(RISK, loss_step=[0.02, 0.05])
    mean = 0.6 * price(dc.Defaults(times=[3])).default_probability.mean().item()
    tails = [line for line in dc.plot.loss_distribution(result).axes[1].lines if line.get_drawstyle() == "steps-post"]
    areas = [np.nansum(np.diff(line.get_xdata()) * line.get_ydata()[:-1]) for line in tails]
    assert areas == pytest.approx([mean, mean], rel=1e-6)


def test_counts_of_a_smaller_pool_do_not_cut_the_axis_short():
    chances = (("names", "defaults"), [[0.25] * 4 + [np.nan] * 6, [0.1] * 10])
    result = xr.Dataset({"x": chances}, {"names": [3, 9], "defaults": range(10)}, {"scenario_dims": ["names"]})
    assert dc.plot.curves(result, "x").axes[0].get_xlim()[1] > 9


def test_a_heat_map_shows_the_first_scenarios_last_time():
    figure = dc.plot.heatmap(price(dc.Defaults(times=[1], pairs=True), times=[[1, 2], [3, 5, 7]]), "joint_default")
    alone = price(dc.Defaults(times=[2], pairs=True))
    assert figure.axes[0].images[0].get_array()[0, 1] == pytest.approx(alone.joint_default[0, 0, 1].item())
    assert "at times (position) = 0, time = 2" in [text.get_text() for text in figure.texts]


def test_a_table_gives_each_row_its_own_label():
    heading, _, *rows = rows_of(price(RISK, thresholds=[0.1, 0.3]), "tail_probability")
    assert heading == ["thresholds", "threshold", "tail_probability"]
    assert [row[:2] for row in rows] == [["0.1", "0.1"], ["0.3", "0.3"]]
    _, _, *rows = rows_of(price(TRANCHES, points=[[0, 0.1], [0.2, 0.5]]), "spread_bp")
    assert [row[:2] for row in rows] == [["0", "0-10%"], ["1", "20-50%"]]
    assert rows_of(price(TRANCHES, points=[[0, 0.1], [0.2, 0.5]]).isel(points=1), "expected_loss")[0][-1] == "20-50%"
    heading, _, *rows = rows_of(price(TRANCHES, frequency=[1, 2]), "expected_loss")
    assert [row[heading.index("payment_time")] for row in rows] == ["1", "2", "NaN", "NaN", "0.5", "1", "1.5", "2"]


def test_csv_gives_each_row_its_own_labels():
    frame = as_frame(price(TRANCHES, frequency=[1, 2], points=[[0, 0.1], [0.2, 0.5]]), "expected_loss")
    chosen = frame.query("frequency == 2 and tranche_label == '20-50%' and attachment == 0.2")
    alone = price(TRANCHES.replace(frequency=2, points=[0.2, 0.5]))
    np.testing.assert_allclose(
        chosen[["payment_time", "expected_loss"]], np.c_[alone.payment_time, alone.expected_loss]
    )


def test_csv_leaves_a_padded_date_empty():
    market = dc.Market(rate=0.03, valuation="2024-03-20")
    frame = as_frame(price(TRANCHES, market=market, maturity=[1, 2]), "expected_loss")
    assert frame["expected_loss"].isna().any()
    assert (frame["payment_date"].isna() == frame["expected_loss"].isna()).all()


def test_two_runs_are_not_compared_by_position_where_that_pairs_other_labels():
    def outcome(before, after, name):
        (moves,), _ = result_moves(before, after, [name], 5)
        return moves.reason or moves.verdict

    clash = "{} labels vary by scenario, and differ between the runs"
    grid = price(TRANCHES, frequency=[1, 4])
    assert outcome(price(TRANCHES), grid, "expected_loss") == clash.format("payment")
    assert outcome(price(TRANCHES), grid, "spread_bp") == "moved"
    assert outcome(grid, price(TRANCHES, frequency=[2, 4, 1]), "expected_loss") == "unchanged"
    one, other = (price(TRANCHES, points=[[0, 0.1], [0.1, 0.2, end]]) for end in (0.3, 0.4))
    assert outcome(one, other, "spread_bp") == clash.format("tranche")
    assert outcome(one, one, "spread_bp") == "unchanged"
