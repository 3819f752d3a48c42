"""Each firm's assets and barrier: from the portfolio, or solved from its spread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcorr.market.pool import Pool
from distcorr.models.structural import Firms


def with_barriers(firms: Firms, pool: Pool) -> Firms:
    """The firms with their assets and barriers filled in."""
    asset = np.where(np.isnan(pool.asset), pool.spot + pool.barrier, pool.asset)
    return replace(firms, log_asset=np.log(asset))
