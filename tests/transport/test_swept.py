"""Finite-volume transport: its order, its sharpness, what it keeps, and where it is stable."""

from dataclasses import replace

import numpy as np
import pytest
from sweep import SPACINGS, growth_in
from swept import SIDES, final, gathered, scheme, storm

import pymoist as pm
from pymoist.cases import CASES
from pymoist.diagnostics import Diagnostics
from pymoist.transport.swept import lattice

NEUTRAL = pm.DryAir(theta=300.0)


def carried(cells, wavelengths, courant, distance, limiter=False):
    """A wave in a tracer and in v, before and after it has travelled so many cells along x."""
    steps, k = round(distance / abs(courant)), 2 * np.pi * wavelengths / (100 * cells)
    experiment = pm.Experiment(
        mesh=pm.Mesh.box(100 * cells, 100, 200, (cells, 1, 2)),
        atmosphere=replace(NEUTRAL, u=10.0 * np.sign(courant)),
        tracers={"wave": lambda x: np.sin(k * x)},
        scheme=scheme(limiter=limiter),
        dt=10.0 * distance / steps,
        end=10.0 * distance,
    )
    model = pm.Model(experiment)
    model["v"] = lambda x: np.sin(k * x)
    before = [model[name].values for name in ("wave", "v")]
    model.advance(experiment.end)
    return before, [model[name].values for name in ("wave", "v")]


@pytest.mark.parametrize("courant", [0.3, -0.3, 2.4])
def test_an_eight_cell_wave_keeps_most_of_its_height_over_48_cells(courant):
    for before, after in zip(*carried(16, 2, courant, 48), strict=True):
        assert 0.85 < (before * after).sum() / (before**2).sum() < 1


@pytest.mark.parametrize("courant", [0.4, -1.6])
def test_a_smooth_wave_converges_at_fifth_order(courant):
    coarse, fine = (abs(np.subtract(*map(np.vstack, carried(n, 1, courant, n)))).max() for n in (16, 32))
    assert np.log2(coarse / fine) > 4.8


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_the_quartics_of_a_column_are_exact_for_polynomials(count):
    edges, weights = np.linspace(0, 1, count + 1), lattice.quartic_weights(count)
    for cell in range(count):
        degree = min(count - 1, max(2 * min(cell, count - 1 - cell, 2), 1))
        means = np.diff(edges ** (degree + 1)) / (degree + 1) / np.diff(edges)
        steps = np.pad(np.diff(means), 2)[cell : cell + 4]
        top = means[cell] + (weights[cell] @ steps).sum()
        assert top == pytest.approx(edges[cell + 1] ** degree, abs=1e-12)


@pytest.mark.parametrize("sides", SIDES)
def test_mass_water_uniformity_and_bounds_are_kept_past_a_courant_number_of_one(sides):
    model = pm.Model(storm(sides, dt=48.0))
    before = Diagnostics(model._state).budgets()
    model.advance(240.0)
    after = Diagnostics(model._state).budgets()
    assert model._tally.largest_courant > 1 and model._tally.most_substeps == 1
    assert [after[name] / before[name] for name in ("dry_mass", "water")] == pytest.approx([1, 1], abs=1e-14)
    assert abs(model["uniform"] - 0.7).max() < 1e-14
    assert 0 <= model["block"].min() < model["block"].max() < 1 + 1e-14


def test_without_the_limiter_a_step_overshoots():
    assert final(storm("periodic", limiter=False))["block"].min() < -0.01


def test_air_can_rise_through_several_layers_in_a_step():
    def lifted(dt):
        experiment = pm.Experiment(
            mesh=pm.Mesh.slice(8e3, 4e3, (32, 160)),
            atmosphere=NEUTRAL,
            perturbations=[pm.StreamFunction(lambda x, z: 1e4 * np.sin(np.pi * x / 4e3) * np.sin(np.pi * z / 4e3))],
            tracers={"blob": lambda x, z: np.exp(-((x - 4e3) ** 2 + (z - 2e3) ** 2) / 800**2)},
            prescribed_wind=True,
            scheme=scheme(limiter=True),
            dt=dt,
            end=120.0,
        )
        return final(experiment)

    long, short = lifted(15.0), lifted(2.0)
    assert long._tally.largest_courant > 4 and long["blob"].min() >= 0
    assert abs(long["blob"] - short["blob"]).max() < 0.02
    assert abs(long["blob"].values - long["blob"].values[::-1]).max() > 0.5  # it has left the middle


def test_a_wall_is_a_mirror():
    def run(mesh, centres):
        bubbles = [pm.ThetaPerturbation(pm.Bubble(3.0, (x, 1.5e3), 1e3)) for x in centres]
        return final(
            pm.Experiment(mesh=mesh, atmosphere=NEUTRAL, perturbations=bubbles, scheme=scheme(), dt=20, end=300)
        )

    walled = run(pm.Mesh.slice(4e3, 4e3, (10, 10), walls=True), [1.1e3])
    doubled = run(pm.Mesh.slice(8e3, 4e3, (20, 10)), [1.1e3, 6.9e3])
    for name in ("u", "w", "theta_vd"):
        np.testing.assert_allclose(walled[name].values[:, :10], doubled[name].values[:, :10], atol=1e-9, rtol=0)


def test_x_and_y_are_treated_alike():
    bubble = pm.ThetaPerturbation(pm.Bubble(4.0, (1.7e3, 1.7e3, 1.2e3), 1.4e3))
    model = final(replace(storm("walls", (8, 8, 6)), perturbations=[bubble]))
    w = model["w"].values
    assert w.max() > 3 and abs(w - w.swapaxes(1, 2)).max() < 1e-10


def test_the_answer_does_not_depend_on_the_tiles(monkeypatch):
    whole = gathered(final(storm("both")))
    monkeypatch.setattr(lattice, "NARROWEST", 4)
    monkeypatch.setattr(lattice, "TILE_BYTES", 0)
    np.testing.assert_equal(gathered(final(storm("both"))), whole)


def test_more_tracers_than_are_swept_at_once_all_go_alike():
    experiment = storm("open")
    model = final(replace(experiment, tracers={f"t{n}": experiment.tracers["block"] for n in range(9)}))
    np.testing.assert_array_equal(model["t0"].values, model["t8"].values)


@pytest.mark.parametrize("changes", [{}, {"predictor": "full"}, {"outer": 3}])
def test_a_resolved_bubble_agrees_with_the_papers_transport(changes):
    bubble = replace(CASES["moist_bubble"](cells=(80, 40)), dt=4.0, end=120.0)
    recovered, swept = final(bubble)["w"], final(replace(bubble, scheme=scheme(**changes)))["w"]
    assert abs(swept - recovered).max() < 0.01 * recovered.max()


def test_rest_stays_rest_on_stretched_layers():
    assert abs(final(replace(storm("walls"), perturbations=[]))["w"]).max() < 1e-10


@pytest.mark.parametrize("courant", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("spacing", ["storms", pytest.param("thick layers", marks=pytest.mark.long)])
def test_nothing_grows_in_a_uniform_wind(spacing, courant):
    dt = courant * SPACINGS[spacing][0] / 80
    assert growth_in("periodic", spacing, 0, 80.0, dt, transport="finite_volume") < 1e-4


def test_a_restart_repeats_a_run_with_chosen_steps(tmp_path):
    experiment, how = replace(storm("open"), dt="auto", output_every=120.0), {"picture": False, "quiet": True}
    whole = pm.run(experiment, tmp_path / "whole", **how).summary["extrema"]
    pm.run(replace(experiment, end=120.0), tmp_path / "parts", **how)
    assert pm.run(experiment, tmp_path / "parts", restart=True, **how).summary["extrema"] == whole


def test_a_wind_beyond_the_halo_is_an_error_that_changes_nothing():
    model = pm.Model(storm("periodic", dt=150.0))
    before = gathered(model)
    with pytest.raises(pm.RunError, match="crosses more than four columns"):
        model.step()
    np.testing.assert_equal(gathered(model), before)


@pytest.mark.parametrize(
    ("case", "settings", "cause"), [("dry_bubble", [1], "at degree 0"), ("held_suarez", [0, (2, 5)], "3 columns")]
)
def test_where_it_does_not_work_it_is_refused(case, settings, cause):
    with pytest.raises(pm.InputError, match=f"transport=finite_volume works only .*{cause}"):
        pm.Model(replace(CASES[case](*settings), scheme=scheme()))
