"""The far side of the bridge. Each operation sets its work up, and returns the function that is timed."""

import itertools
import os
import pickle
import sys
import traceback

import numpy as np


def _date(day):
    from financepy.utils.date import Date

    return Date(day.day, day.month, day.year)


def _flat_market(valuation, rate):
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve

    return FlatDiscountCurve(valuation, rate)


def bootstrap(valuation, rate, maturities, spreads, recovery):
    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.products.credit.cds import CDS

    today, ends = _date(valuation), [_date(day) for day in maturities]
    discount = _flat_market(today, rate)
    # The contracts and their schedules are made once, as a scenario run would keep them.
    contracts = [[CDS(today, end, float(spread)) for end, spread in zip(ends, row, strict=True)] for row in spreads]

    def work():
        curves = [CDSCurve(today, swaps, discount, float(r)) for swaps, r in zip(contracts, recovery, strict=True)]
        return 1 - np.array([[curve.survival_prob(end) for curve in curves] for end in ends])

    return work


def default_times(hazard, correlation, paths, seed):
    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.models.gauss_copula import default_times_gc
    from financepy.utils.date import Date

    if paths % 2:
        raise ValueError("paths come in mirrored pairs, so their number must be even")
    today, knots = Date(1, 1, 2020), np.array([0.0, 5.0, 10.0])
    curves = [CDSCurve(today, [], _flat_market(today, 0.0), 0.4) for _ in hazard]
    for curve, rate in zip(curves, hazard, strict=True):
        curve.set_times(knots)
        curve.set_qs(np.exp(-rate * knots))
    return lambda: default_times_gc(curves, np.asarray(correlation), paths // 2, seed).T


def tranche_losses(hazard, recovery, correlation, points, times, nodes):
    from financepy.models.gauss_copula_onefactor import tranche_surv_prob_recursion as outstanding

    survival = np.exp(-np.outer(times, hazard))
    names = survival.shape[1]
    recoveries, loadings = np.full(names, recovery, dtype=float), np.full(names, np.sqrt(correlation))
    tranches = list(itertools.pairwise(map(float, points)))
    return lambda: (
        1
        - np.array(
            [
                [outstanding(*tranche, names, alive, recoveries, loadings, nodes) for tranche in tranches]
                for alive in survival
            ]
        )
    )


def serve():
    operations = {operation.__name__: operation for operation in (bootstrap, default_times, tranche_losses)}
    tasks = []

    def prepare(operation, arguments):
        tasks.append(operations[operation](**arguments))
        return len(tasks) - 1

    def run(number, fetch):
        answer = tasks[number]()
        return answer if fetch else None

    # FinancePy prints a banner, which must stay out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    while sys.stdin.buffer.peek():
        verb, *arguments = pickle.load(sys.stdin.buffer)
        try:
            reply = None, {"prepare": prepare, "run": run}[verb](*arguments)
        except Exception:
            reply = traceback.format_exc(), None
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    serve()
