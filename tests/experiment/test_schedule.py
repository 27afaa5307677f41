"""Time in whole steps."""

import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import storm

from pymoist.cli.run import parse_walltime
from pymoist.errors import InputError
from pymoist.experiment.plan import Clock, Plan, Schedule
from pymoist.running.simulation import suggested_step


def record_times(**times):
    plan = Plan(storm(**times))
    found = [plan.clock.time(step) for step in range(plan.last + 1) if plan.has_record(step)]
    assert len(found) == plan.count(plan.schedules["fields"])
    return found, list(plan.notices())


def test_decimal_times_do_not_drift():
    times, notices = record_times(dt=0.1, output_every=0.3, end=30.0)
    assert times == [3 * index / 10 for index in range(101)]
    assert notices == []


def test_a_step_that_has_no_decimal_form():
    assert record_times(dt=1 / 3, output_every=1.0, end=3.0) == ([0, 1, 2, 3], [])


def test_uneven_times_are_met_by_the_next_step_with_a_notice():
    times, notices = record_times(dt=4.0, output_every=10.0, end=41.0)
    assert times == [0, 12, 20, 32, 40, 44]
    assert "the run ends at 44 s" in notices[0] and "output_every = 10 s" in notices[1]


@pytest.mark.parametrize("every, end, expected", [(None, 6, [0, 6]), (0.5, 4, [0, 2, 4]), (99, 4, [0, 4]), (2, 0, [0])])
def test_odd_schedules(every, end, expected):
    assert record_times(dt=2.0, output_every=every, end=end)[0] == expected


@given(st.integers(1, 5000), st.integers(1, 200), st.integers(0, 5000), st.integers(1, 10**5))
def test_any_event_falls_on_the_first_step_that_reaches_it(milliseconds, steps, extra, event):
    every = milliseconds * steps + extra
    schedule = Schedule(Clock(milliseconds / 1000), every / 1000)
    step = math.ceil(Fraction(event * every, milliseconds))
    assert schedule.due(step) and schedule.count(step) == event + 1


@pytest.mark.parametrize(
    "text, seconds", [("01:02:03", 3723), ("2-00:00:10", 172810), ("100:00:00", 360000), ("2h", 7200)]
)
def test_walltime(text, seconds):
    assert parse_walltime(text) == seconds


@pytest.mark.parametrize("text", ["30", "10:00", "1:70:00", "-1:00:00", "soon", ""])
def test_ambiguous_walltime_is_refused(text):
    with pytest.raises(InputError, match="HH:MM:SS"):
        parse_walltime(text)


@pytest.mark.parametrize("dt, courant, step", [(1, 0.1, 0.5), (100, 1.9, 20), (60, 1e30, 5), (0.2, math.nan, 0.1)])
def test_suggested_step(dt, courant, step):
    assert suggested_step(dt, courant) == pytest.approx(step)
