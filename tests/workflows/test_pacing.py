import pytest

from lattice_mpi.workflows.production.pacing import Pacing


def checkpoints(pacing, trajectories, seconds, cost):
    written = []
    for number in range(1, trajectories + 1):
        pacing.trajectory_took(seconds)
        if pacing.checkpoint_is_due(number):
            pacing.checkpoint_took(cost)
            written.append(number)
    return written


@pytest.mark.parametrize(
    ("seconds", "cost", "gap"), [(20.0, 0.125, 1), (0.5, 0.125, 25), (60.0, 500.0, 60)]
)
def test_checkpoints_take_one_percent_but_come_at_least_hourly(seconds, cost, gap):
    assert checkpoints(Pacing(every=0), 100, seconds, cost) == list(range(1, 101, gap))


def test_a_stated_interval_overrides_the_clock():
    assert checkpoints(Pacing(every=4), 10, seconds=1e5, cost=0.0) == [4, 8]


def test_one_slow_trajectory_does_not_spoil_the_forecast():
    pacing = Pacing(every=0)
    for seconds in (90.0, 2.0, 2.0):
        pacing.trajectory_took(seconds)
    assert 2.0 < pacing.next_trajectory_seconds < 4.0
