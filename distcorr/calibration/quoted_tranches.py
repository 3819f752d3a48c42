"""Quoted tranches, bound to a pool: what `imply` and the fit of a copula both start from."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Floats, Variable
from distcorr.calibration.quotes import Quotes
from distcorr.market.index import scale_to_index
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.models.base import Setting
from distcorr.products.tranches import TranchePayoff, Tranches

HAZARD_SCALE = Variable((), "1", "factor on every hazard rate that reprices the quoted index")


def bind_quoted(
    section: Quotes, edges: Floats, pool: Pool, market: Market
) -> tuple[TranchePayoff, Setting, float | None]:
    """Tranches on the section's terms, whose points are all the `edges`, their setting, and the hazard scale.

    With `index_bp` the setting's pool is scaled to reprice the index. Without it the scale is None.
    """
    maturity, scale = section.tranches().maturity, None
    market.years(maturity, "quotes.maturity")  # So that an error names this key, and not tranches.maturity.
    conventions = {key: getattr(section, key) for key in ("frequency", "accrued", "amortize")}
    terms = Tranches(points=tuple(np.unique(edges)), maturity=maturity, **conventions)
    if section.index_bp is not None:
        pool, scale = scale_to_index(pool, terms.legs(market), section.index_bp, "quotes.index_bp")
    setting = Setting(market, pool, terms.last_date(market))
    return terms.bind(setting), setting, scale
