import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import distcorr as dc

PROGRAM = """
import numpy as np
from distcorr.kernels.quadrature import normal_cdf_in_place as cdf
print(cdf(np.array([-1.0]))[0], len(cdf.stats.cache_hits))
"""


def python(program, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.split()]


def test_the_disk_cache_notices_an_edit_to_a_helper(tmp_path):
    shutil.copytree(Path(dc.__file__).parent, tmp_path / "distcorr", ignore=shutil.ignore_patterns("__pycache__"))
    (first, hits), (again, hits_again) = python(PROGRAM, tmp_path), python(PROGRAM, tmp_path)
    assert (again, hits, hits_again) == (first, 0, 1)
    helper = tmp_path / "distcorr/kernels/maths.py"
    helper.write_text(helper.read_text().replace("choose(z < 0, tail, 1 - tail)", "choose(z < 0, 2 * tail, 1 - tail)"))
    assert python(PROGRAM, tmp_path) == [2 * first, 0]


PRICES = """
import numpy as np, distcorr as dc
pool, market = dc.Portfolio(names=30, hazard=np.linspace(0.01, 0.05, 30)), dc.Market(rate=0.03)
tranches, few = dc.Tranches(points=[0, 0.05, 0.15], maturity=5), dc.MonteCarlo(paths=50_000)
for correlation, method in [(0.3, few), (0.3 + 0.7 * np.eye(30), few), (0.3, dc.Analytic())]:
    result = dc.price(pool, dc.Gaussian(correlation=correlation), tranches, market=market, method=method)
    print(*result.spread_bp.values)
"""


def test_a_processor_without_wide_vectors_gives_the_same_prices(tmp_path):
    plain = python(PRICES, tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    np.testing.assert_allclose(plain, python(PRICES, tmp_path), rtol=2e-5)
