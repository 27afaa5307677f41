"""Transport whose cost follows the flow: fast columns sub-cycle alone, and absent species are passed over."""

import numpy as np
import pytest
from carrying import SCHEMES, total
from flows import advance
from updraught import updraught

import pymoist as pm
from pymoist.spaces.kernel import Sweeps
from pymoist.timing import timers
from pymoist.transport import wind

both_degrees = pytest.mark.parametrize("degree", [0, 1])


@both_degrees
@pytest.mark.parametrize("settings", [{}, SCHEMES["both"], {"arithmetic": "mixed"}], ids=["free", "both", "mixed"])
def test_an_updraught_sub_cycles_alone_and_agrees_with_short_steps(degree, settings):
    model, short = updraught(degree, 12.0, **settings), updraught(degree, 2.0, **settings)
    start, first = total(model.state, "smoke"), model.state["smoke"].values()
    report = model.step()
    assert report.courant > (0.7 if degree else 1.1) and model._wind.substeps == 1 and report.substeps >= 3
    assert 0 < (model._wind.fast.places >= 0).mean() < 1 / 8
    smoke, expected = advance(model, 1)["smoke"].values(), advance(short, 12)["smoke"].values()
    assert np.linalg.norm(smoke - expected) < 0.2 * np.linalg.norm(expected - first)
    if "limiter" in settings:
        assert smoke.min() == 0 and smoke.max() <= first.max() and abs(total(model.state, "smoke") / start - 1) < 1e-14


@both_degrees
def test_it_is_as_accurate_as_sub_steps_of_the_whole_domain(degree, monkeypatch):
    expected = advance(updraught(degree, 2.0), 12)["w"].values()
    errors = []
    for bulk in (wind.BULK, 1.0):
        monkeypatch.setattr(wind, "BULK", bulk)
        errors.append(np.linalg.norm(advance(updraught(degree, 12.0), 2)["w"].values() - expected))
    assert errors[0] != errors[1] and errors[0] < 1.3 * errors[1]


@both_degrees
@pytest.mark.parametrize("settings", [{}, *SCHEMES.values()], ids=["free", *SCHEMES])
def test_passing_over_empty_columns_saves_work_and_changes_no_bit(degree, settings, monkeypatch):
    def run():
        model = updraught(degree, 12.0, physics=[pm.Smagorinsky(), *pm.warm_rain()], **settings)
        timers.reset()
        return advance(model, 2), timers.flops["physics"]

    sparse, less = run()
    monkeypatch.setattr(Sweeps, "near", lambda self, *_: np.ones(self.base.size, dtype=np.int32))
    dense, more = run()
    assert (sparse["r_r"].values() == 0).all(axis=0).mean() > 0.3 and sparse["r_r"].values().max() > 0 and less < more
    for name in sparse:
        np.testing.assert_array_equal(sparse[name].values(), dense[name].values())


@both_degrees
def test_the_quick_predictor_changes_far_less_than_the_step_does(degree):
    quick, full, short = (
        advance(updraught(degree, dt, predictor=predictor), round(24 / dt))["w"].values()
        for dt, predictor in [(3.0, "quick"), (3.0, "full"), (1.5, "full")]
    )
    assert 0 < np.linalg.norm(quick - full) < np.linalg.norm(full - short)
