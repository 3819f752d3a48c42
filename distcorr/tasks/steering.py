"""What `method.importance` steers towards, and how evenly it leaves the paths weighted."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError, UnservedError
from distcorr.models import MODELS
from distcorr.models.base import Sample, Setting, Target
from distcorr.products.base import Payoff
from distcorr.tasks.job import Job


def targets(job: Job, setting: Setting) -> list[Target]:
    """The losses, or counts of defaults, at which the job's products are decided."""
    if not (model := job.need("model")).steerable:
        *others, last = (kind for kind in MODELS if MODELS[kind].steerable)
        raise InputError(
            f"method.importance steers the factors of the {', '.join(others)} and {last} models, not "
            f"those of {model.kind}. Remove it, and use more paths."
        )
    pool, found = setting.pool, []
    if (tranches := job.tranches) is not None:
        bands = tuple(zip(tranches.points[:-1], tranches.points[1:], strict=True))
        found.append(Target(tranches.last_date(job.market), pool.loss, bands))
    if (basket := job.basket) is not None:
        bands = tuple((rank - 0.5, rank - 0.5) for rank in basket.ranks)
        found.append(Target(basket.last_date(job.market), np.ones(pool.size), bands))
    if (risk := job.risk) is not None:
        bands = tuple((threshold, threshold) for threshold in risk.thresholds)
        found.append(Target(risk.last_date(job.market), pool.loss, bands, risk.chosen_levels))
    return found


class Weights(Payoff):
    """Kish's effective sample size: the weights' sum, squared, over the sum of their squares."""

    def __init__(self, times: Floats, paths: int) -> None:
        self.times, self._paths, self.coords = times, paths, {}
        text = "effective sample size of the importance weights"
        self.variables = {"effective_sample_size": Variable((), "paths", text, sampled=False)}

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        assert sample.weight is not None
        return {"powers": np.array([sample.weight.sum(), np.square(sample.weight).sum()])}

    def check(self, law: object) -> None:
        raise UnservedError("it draws no paths to weight")

    def expect(self, law: Any) -> Arrays:
        raise UnservedError("it draws no paths to weight")

    def finish(self, means: Arrays) -> Arrays:
        mean, square = means["powers"]
        return {"effective_sample_size": np.asarray(self._paths * mean**2 / square)}
