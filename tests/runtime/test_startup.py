"""What a run imports ahead and what it leaves unimported, each in a new process."""

import subprocess
import sys
from pathlib import Path

import pytest

JOB = Path(__file__).parent / "fixtures/job.toml"


def python(program, *arguments):
    done = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_a_compiled_price_on_threads_imports_no_compiler_and_no_cluster(tmp_path):
    program = """
import atexit, sys
from distcorr.cli import main
slow = {"dask.array", "distributed", "matplotlib", "numba.np.arraymath", "scipy.optimize", "scipy.stats"}
atexit.register(lambda: print(sorted(slow & set(sys.modules))))
main()
"""
    imported = [python(program, "run", JOB, "--out", tmp_path / name, "--scheduler", "threads") for name in "ab"]
    assert imported[1] == "[]"


def test_xarray_still_knows_a_dask_array():
    program = """
from distcorr.runtime.startup import starting_up
with starting_up():
    import numpy as np, xarray as xr
    xr.Variable("x", np.ones(2))
import dask.array as da
print(xr.Variable("x", da.ma.masked_equal(da.arange(2.0), 1)).data.compute().tolist())
"""
    assert python(program) == "[0.0, nan]"


def test_a_blas_that_a_block_is_the_first_to_use_has_one_thread():
    program = """
import os
os.environ["OPENBLAS_NUM_THREADS"] = "2"
from distcorr.runtime.blas import one_thread
with one_thread():
    import scipy.linalg, threadpoolctl
    print({each["num_threads"] for each in threadpoolctl.threadpool_info()})
"""
    assert python(program) == "{1}"


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_local_worker_starts_with_its_imports_done_and_collects_garbage_as_usual():
    program = """
import gc, sys
from distcorr.cli import warming
warming.warm_up_for(["run", "job.toml"])
from distcorr.runtime.cluster import connect
wanted = {*warming._MODULES, "distcorr.runtime.workers"}
with connect("local", 1):
    import distributed
    [found] = distributed.get_client().run(lambda: (wanted - set(sys.modules), gc.get_threshold())).values()
print(found == (set(), gc.get_threshold()) or found)
"""
    assert python(program) == "True"


@pytest.mark.parametrize("line", ["", "show run.zarr", "run --help", "run a --scheduler=threads", "demo --scheduler x"])
def test_a_command_without_a_local_cluster_starts_no_process(line):
    program = """
import sys, psutil
from distcorr.cli.warming import warm_up_for
warm_up_for(sys.argv[1:])
print(psutil.Process().children())
"""
    assert python(program, *line.split()) == "[]"
