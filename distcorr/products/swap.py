"""What tranches and baskets share: a premium schedule, and legs on it."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcorr.arrays import Variable
from distcorr.market.legs import Legs
from distcorr.market.market import Market
from distcorr.market.schedule import Schedule, payment_schedule
from distcorr.products.base import Product
from distcorr.spec import Time, Whole


class Swap(Product):
    maturity: Time
    frequency: Annotated[Whole, Field(ge=1, le=365)] = 4
    accrued: bool = True

    def schedule(self, market: Market) -> Schedule:
        return payment_schedule(market, self.maturity, self.frequency, f"{self.section}.maturity")

    def legs(self, market: Market) -> Legs:
        return Legs.of(market, self.schedule(market), self.accrued)

    def last_date(self, market: Market) -> float:
        return float(self.schedule(market).times[-1])


def payment_coords(schedule: Schedule) -> dict[str, Any]:
    coords = {
        "payment": Variable(("payment",), "1", "payment number").labelled(np.arange(1, len(schedule.times) + 1)),
        "payment_time": Variable(("payment",), "years", "time of the payment").labelled(schedule.times),
    }
    if schedule.dates is not None:
        coords["payment_date"] = ("payment",), schedule.dates.astype("datetime64[ns]"), {"long_name": "payment date"}
    return coords
