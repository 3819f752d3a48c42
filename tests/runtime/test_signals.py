import signal

import pytest

from distcorr.runtime.signals import in_one_piece, interruptible


@pytest.mark.parametrize(("requests", "expected"), [(1, ["asked", "done"]), (2, ["asked"])])
def test_a_step_in_one_piece_puts_off_one_request_to_stop(requests, expected):
    steps = []

    def step():
        with interruptible(), in_one_piece():
            for _ in range(requests):
                signal.raise_signal(signal.SIGTERM)
                steps.append("asked")
            steps.append("done")

    with pytest.raises(KeyboardInterrupt):
        step()
    assert steps == expected
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
