"""FinancePy, which is under the GPL, called in an environment and a process of its own.

Make the environment with `python3 -m venv .venv-financepy && .venv-financepy/bin/pip install financepy==1.1.2`.
One process stays alive, so that its timings interleave with ours:

    with FinancePy() as peer:
        theirs = peer.task("default_times", hazard=hazard, correlation=matrix, paths=2000, seed=1)
        check(theirs.result())                         # runs it, and fetches the answer
        seconds = race({"ours": ours, "theirs": theirs})  # a call runs it, and sends nothing back

The operations, with arrays as arguments and answers:

- "bootstrap": valuation (a date), rate, maturities (dates), spreads (name, tenor; fractions), recovery (name).
  Gives the default probabilities at the maturities, on (tenor, name).
- "default_times": hazard (name; flat), correlation (name, name), paths (even), seed.
  Gives default times on (path, name) under the Gaussian copula. Half of the paths mirror the other half.
- "tranche_losses": hazard (name; flat), recovery (name), correlation (pairwise), points, times, nodes.
  Gives expected losses on (time, tranche), as fractions of each tranche, by recursion with that many integration
  nodes. Notionals are equal. `Legs.protection` and `Legs.annuity` turn them into spreads.

Another operation is one more function in `worker.py`.
"""

from __future__ import annotations

import os
import pickle
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

PYTHON = Path(__file__).resolve().parents[2] / ".venv-financepy" / "bin" / "python"
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


class FinancePy:
    """The peer's process, as a context manager."""

    def __enter__(self) -> Self:
        if not PYTHON.exists():
            raise RuntimeError(f"FinancePy has no environment at {PYTHON.parents[1]}. `make bench` creates it.")
        self._process = subprocess.Popen(
            [PYTHON, "-I", Path(__file__).with_name("worker.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD},
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def task(self, operation: str, **arguments: Any) -> Task:
        """Send the arguments and set the work up, none of which is timed."""
        return Task(self, self.ask("prepare", operation, arguments))

    def ask(self, *request: Any) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            failure, answer = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise RuntimeError("FinancePy's process ended. Its error is above.") from None
        if failure:
            raise RuntimeError(f"FinancePy failed:\n{failure}")
        return answer


@dataclass(frozen=True)
class Task:
    """Work that is ready in the peer's process. A call adds only the round trip of a few bytes."""

    peer: FinancePy
    number: int

    def __call__(self) -> None:
        self.peer.ask("run", self.number, False)

    def result(self) -> Any:
        return self.peer.ask("run", self.number, True)
