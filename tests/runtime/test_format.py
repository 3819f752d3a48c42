"""A store of format 1, as the first release wrote it. If this fails, mend the reader and leave the store alone.

It was made in fixtures/ by `distcorr run job.toml --out format-1.zarr --scheduler threads`. A later format gets a
fixture of its own beside it.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import distcorr
from distcorr.runtime.store import open_result, read_record
from distcorr.runtime.verify import verify

STORE = Path(__file__).parent / "fixtures/format-1.zarr"


def test_it_opens_with_the_pools_known_expected_loss():
    result = open_result(STORE)
    assert (result.attrs["distcorr_format"], result.attrs["status"]) == (1, "complete")
    assert json.loads(result.attrs["job"])["method"]["paths"] == 20_000
    assert result.correlation.values.tolist() == [0.2, 0.5]
    pool_loss = np.mean(-np.expm1(-np.array([0.02, 0.05, 0.1])) * [0.6, 0.6, 0.75])
    loss, error = (
        result[name].isel(payment=-1).values @ [0.3, 0.7] for name in ("expected_loss", "expected_loss_stderr")
    )
    assert (np.abs(loss - pool_loss) < 4 * error).all()
    assert (error < 0.05 * pool_loss).all()


def test_it_is_sound_and_plain_xarray_reads_the_same():
    assert verify(STORE) == []
    xr.testing.assert_equal(xr.open_zarr(STORE).compute(), open_result(STORE))


def test_its_run_can_be_repeated_from_the_store_alone():
    assert read_record(STORE).inputs["portfolio.file"]["name"].values.tolist() == ["Alder", "Birch", "Çedar"]
    then, now = open_result(STORE), distcorr.run(STORE).compute()
    assert (abs(now.spread_bp - then.spread_bp) < 5 * np.hypot(now.spread_bp_stderr, then.spread_bp_stderr)).all()
