import dask
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from distcorr.arrays import Variable
from distcorr.errors import DistcorrWarning, InputError, RunError
from distcorr.runtime.execute import execute
from distcorr.runtime.graph import lazy
from distcorr.runtime.limits import LIMITS, check_limit
from distcorr.runtime.plan import Plan, Stage, Tiling
from tests.runtime import toys


def test_nothing_runs_until_asked_and_then_each_block_once(tmp_path):
    log = tmp_path / "log"
    result = lazy(toys.tree(log=log))
    assert toys.ran(log) == []
    assert result.total.chunks == ((2, 2, 1), (3,))
    result = result.compute()
    blocks = toys.ran(log)
    assert len(blocks) == len(set(blocks)) == 20 + 5 + 3
    np.testing.assert_array_equal(result.total, toys.tree_total())
    assert result.total.attrs == {"units": "years", "long_name": "sum of draws"}
    assert result.label.values[0] == f"Ünï {toys.tree_total()[0, 0]:.2f}"


def test_a_selection_runs_only_the_blocks_under_it(tmp_path):
    log = tmp_path / "log"
    lazy(toys.tree(log=log)).total[4].compute()
    assert toys.ran(log) == [("finish", 2), ("merge", 4), *(("paths", block) for block in range(16, 20))]


def test_a_grid_of_two_dimensions_has_each_cell_in_its_place(tmp_path):
    tiling = Tiling({"a": 5, "b": 3}, {"a": 2, "b": 2})
    expected = np.arange(15.0).reshape(5, 3)
    stage = Stage("cells", len(tiling), lambda block, _: {"x": expected[tuple(tiling.region(block).values())]})
    plan = Plan(xr.Dataset(), {"x": Variable(("a", "b"), "1", "x")}, tiling, stage)
    np.testing.assert_array_equal(lazy(plan).x, expected)
    np.testing.assert_array_equal(execute(plan, toys.RECORD, tmp_path / "s").x, expected)


def test_two_plans_with_the_same_stage_names_stay_apart():
    one, two = (lazy(toys.single(lambda *_, value=value: {"value": value})) for value in (1.0, 2.0))
    assert [float(each.value) for each in dask.compute(one, two)] == [1, 2]


@pytest.mark.parametrize("stored", [False, True])
def test_a_lazy_feed_is_loaded_chunk_by_chunk(tmp_path, stored):
    log = tmp_path / "log"
    source = lazy(toys.wide(rows=10, log=log))

    def total(block, inputs):
        assert isinstance(inputs[0].row.data, np.ndarray)
        return {"value": inputs[0].row.sum()}

    plan = toys.single(total, feed=lambda _: source.isel(path=slice(5, 15)))
    assert float(execute(plan, toys.RECORD, tmp_path / "s" if stored else None).value) == sum(range(5, 15))
    assert toys.ran(log) == [("simulate", 0), ("simulate", 1)]


def test_a_warning_of_an_early_block_reaches_the_user():
    result = lazy(toys.tree(warn_at=[("paths", 7)]))
    with pytest.warns(DistcorrWarning, match="careful with paths 7"):
        result.compute()


def test_failures_have_their_kind():
    with pytest.raises(InputError, match="Lower it"):
        lazy(toys.tree(fail=("merge", 1, toys.BAD_INPUT))).compute()
    with pytest.raises(RunError, match="Block 1 of 'merge' failed: ZeroDivisionError"):
        lazy(toys.tree(fail=("merge", 1, ZeroDivisionError()))).compute()


def test_a_block_of_the_wrong_shape_is_not_broadcast():
    plan = toys.wide(rows=10)
    plan = Plan(plan.frame, plan.variables, plan.tiling, Stage("short", 4, lambda *_: {"row": np.ones(1)}))
    with pytest.raises(RunError, match=r"row has shape \(1,\), not \(10,\)"):
        lazy(plan).compute()


def test_blas_has_one_thread_in_a_block_and_is_then_restored():
    plan = toys.single(
        lambda *_: {"value": max(each["num_threads"] for each in threadpool_info() if "blas" in each["user_api"])}
    )
    lazy(plan).compute()  # Loads every BLAS that a block can use.
    with threadpool_limits(2):
        before = threadpool_info()
        assert float(lazy(plan).value) == 1
        assert threadpool_info() == before


@pytest.mark.parametrize("what", LIMITS)
def test_limits_admit_their_own_size_and_no_more(what):
    limit = LIMITS[what][0]
    check_limit(what, limit, "here")
    with pytest.raises(InputError, match=f"here: {limit + 1:,} .* limit of {limit:,}"):
        check_limit(what, limit + 1, "here")


@pytest.mark.parametrize("stored", [False, True])
def test_too_many_tasks_are_refused_before_any_is_made(tmp_path, stored):
    with pytest.raises(InputError, match="tasks are over the limit"):
        execute(toys.wide(blocks=10**12, rows=1), toys.RECORD, tmp_path / "s" if stored else None)
    assert not list(tmp_path.iterdir())
