"""How cost grows at ten times the usual size, and how far it is from the floor that random numbers set."""

from __future__ import annotations

import dask
import numba
import numpy as np

import distcorr as dc
from benchmarks import structural
from benchmarks.copulas import CORRELATION, HAZARD, MARKET, NAMES, RECOVERY, TRANCHES, full_matrix, ours
from benchmarks.harness import Row, race, show
from distcorr.kernels.tiles import TILE, fill_normals, fill_words, lanes

GAUSSIAN = dc.Gaussian(correlation=CORRELATION)
FIRMS = structural.MODEL, structural.PORTFOLIO, dc.MonteCarlo(paths=16_384, steps_per_year=12)


def pool(copies: int) -> dc.Portfolio:
    """The usual names, repeated with slightly different spreads so that no work is shared."""
    hazard = np.outer(1 + np.arange(copies) / 1000, HAZARD).ravel()
    return dc.Portfolio(names=NAMES * copies, hazard=hazard, recovery=np.tile(RECOVERY, copies))


def priced(model: object, portfolio: dc.Portfolio, method: object, scenarios: int = 0):
    """A whole lazy job, from its sections to its dataset, on one thread."""
    shocks = {"portfolio.spread_scale": np.linspace(0.9, 1.1, scenarios)} if scenarios else None

    def work():
        with dask.config.set(scheduler="synchronous"):
            return dc.price(portfolio, model, TRANCHES, market=MARKET, method=method, scenarios=shocks).compute()

    return work


def tenfold(work: str, usual, larger) -> Row:
    seconds = race({"usual": usual, "larger": larger}, repeats=2)
    note = f"{seconds['usual']:.3g} s and {seconds['larger']:.3g} s"
    return Row(work, "the usual size", seconds["larger"] / seconds["usual"], None, note=note)


def growth() -> list[Row]:
    one, ten, exact = pool(1), pool(10), dc.Analytic()
    million, fewer = dc.MonteCarlo(paths=1_000_000), dc.MonteCarlo(paths=200_000)
    matrix = full_matrix()
    wide = dc.Gaussian(correlation=np.kron(0.8 + 0.2 * np.eye(10), matrix))
    model, firms, steps = FIRMS
    many = dc.Portfolio(names=10 * NAMES, spot=1.0, barrier=np.tile(firms.barrier, 10))
    more = model.replace(loadings=np.tile(model.loadings, (10, 1)))
    cases = {
        "One factor, 1,250 names": ((GAUSSIAN, one, million), (GAUSSIAN, ten, million)),
        "One factor, 10 million paths": ((GAUSSIAN, one, million), (GAUSSIAN, one, dc.MonteCarlo(paths=10**7))),
        "One factor, 100 scenarios": ((GAUSSIAN, one, fewer, 10), (GAUSSIAN, one, fewer, 100)),
        "Full matrix, 1,250 names": ((dc.Gaussian(correlation=matrix), one, fewer), (wide, ten, fewer)),
        "First passage, 1,250 names": ((model, firms, steps), (more, many, steps)),
        "Analytic, 1,250 names": ((GAUSSIAN, one, exact), (GAUSSIAN, ten, exact)),
        "Analytic, 100 scenarios": ((GAUSSIAN, one, exact, 10), (GAUSSIAN, one, exact, 100)),
    }
    return [tenfold(work, priced(*usual), priced(*larger)) for work, (usual, larger) in cases.items()]


@numba.njit(error_model="numpy", fastmath={"contract"})
def draw(rounds, words, normals, transform):
    """Nothing but our generator's words, and with `transform` their normals, into arrays that stay in the cache."""
    for turn in range(rounds):
        if transform:
            fill_normals(normals, words, 1, turn, 0, 0, 0)
        else:
            fill_words(words, TILE, 1, turn, 0, 0, 0)


def floors() -> list[Row]:
    words, normals = (lanes(1, kind)[0] for kind in (np.uint32, np.float32))
    rounds, paths, full = 400_000, 1_000_000, dc.Gaussian(correlation=full_matrix())
    model, firms, steps = FIRMS
    seconds = race(
        {
            "word": lambda: draw(rounds, words, normals, False),
            "normal": lambda: draw(rounds, words, normals, True),
            "factor": lambda: ours(GAUSSIAN, dc.MonteCarlo(paths=paths)),
            "matrix": lambda: ours(full, dc.MonteCarlo(paths=paths)),
            "passage": lambda: ours(model, steps, firms),
        }
    )
    assert abs(normals.std() - 1) < 3 / np.sqrt(2 * TILE)
    word, normal = (1e9 * seconds[kind] / (rounds * TILE) for kind in ("word", "normal"))
    cases = {
        "One factor, per path": ("a 32-bit word for each name", 1e9 * seconds["factor"] / paths, NAMES * word),
        "Full matrix, per path": ("a normal for each name", 1e9 * seconds["matrix"] / paths, NAMES * normal),
        "First passage, per name and step": (
            "one normal",
            1e9 * seconds["passage"] / (steps.paths * NAMES * structural.STEPS),
            normal,
        ),
    }
    return [
        Row(work, against, cost / floor, None, note=f"{cost:.3g} against {floor:.3g} ns")
        for work, (against, cost, floor) in cases.items()
    ]


def run() -> list[Row]:
    return [*growth(), *floors()]


if __name__ == "__main__":
    show(run())
