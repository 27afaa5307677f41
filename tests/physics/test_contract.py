"""What a process may declare: its fields, its cadence and its longest step; and the count of its sources."""

from dataclasses import replace

import numpy as np
import pytest
from live import KINDS, SOIL, own_processes, soil
from runs import assert_same_output, hilly, read, run, series, storm

import pymoist as pm
from pymoist.cases import CASES

degrees = pytest.mark.parametrize("degree", [0, 1])
EXACT = pm.Scheme(water_transport="conservative")


def calm(*physics, degree=0, **changes):
    mesh, air = pm.Mesh.slice(4e3, 2e3, (4, 4)), pm.MoistAir(theta=lambda z: 300 + z / 200, vapour=2e-3)
    return replace(
        pm.Experiment(mesh=mesh, degree=degree, dt=5.0, end=100.0, atmosphere=air, physics=physics), **changes
    )


@degrees
def test_a_slab_of_soil_gives_the_air_its_heat_and_is_written(degree, tmp_path):
    result = run(calm(pm.Process("soil", soil, fields=[SOIL]), degree=degree), tmp_path)
    slab, rows = result.to_xarray().soil_temperature, series(tmp_path)
    assert slab.dims == ("time", "x") and slab.units == "K" and rows["soil_temperature_max"][-1] < 304.6
    # Rates of theta_d are those of heating at constant pressure, which c_p times the warming measures.
    lost = 2e4 * 4e3 * float(305 - slab[-1].mean())
    assert rows["energy_source"][-1] == pytest.approx(lost, rel=0.02)
    assert rows["energy"][-1] - rows["energy"][0] == pytest.approx(lost, rel=0.02)
    assert abs(result.summary["drift"]["energy"]) < 0.02 * lost / rows["energy"][0]


@pytest.mark.parametrize("dt", [2.0, "auto"])
def test_own_fields_and_held_rates_survive_a_restart(dt, tmp_path):
    made = storm(dt=dt, physics=own_processes())
    run(made, tmp_path / "whole")
    run(replace(made, end=10.0), tmp_path / "parts")
    run(made, tmp_path / "parts", restart=True)
    assert_same_output(tmp_path / "whole", tmp_path / "parts")
    fields = read(tmp_path / "whole")
    assert pm.Result(tmp_path / "whole", {}).to_xarray("profiles").age.units == "s"
    assert fields["age"][-1].max() == pytest.approx(24, rel=0.1) and fields["anomaly"][-1].max() > 0.5


def test_only_an_advected_field_moves():
    fields = [
        pm.FieldSpec(role, role, lambda x: np.sin(x * 2 * np.pi / 7e3)) for role in ("advected", "stored", "surface")
    ]
    model = pm.Model(storm(physics=[pm.Process("owner", lambda: {}, fields=fields)]))
    start = {field.name: model[field.name] for field in fields}
    model.advance(20)
    assert [bool((model[name] != first).any()) for name, first in start.items()] == [True, False, False]


def test_a_cadence_spaces_the_calls_and_holds_the_rates():
    calls = []

    def warm(time, dt):
        calls.append((time, dt))
        return {"count": time}

    model = pm.Model(calm(pm.Process("slow", warm, fields=[pm.FieldSpec("count", "surface")], every="0.2min")))
    model.advance(40)
    assert calls == [(5, 12), (20, 12), (30, 12)]
    assert (model["count"] == 5 * 15 + 20 * 10 + 30 * 15).all()


@pytest.mark.parametrize("limit", [3.0, lambda theta_d, z: 3 + theta_d * z])
def test_chosen_steps_keep_to_a_process_s_limit_and_a_longer_fixed_one_is_refused(limit):
    steps, built = [], []
    profile = pm.Tendency(theta_d=lambda z: built.append(1) or 0 * z)
    made = calm(
        pm.Process("stiff", lambda dt: steps.append(dt) or {}, longest_step=limit), profile, dt="auto", end=31.0
    )
    model = pm.Model(made)
    built.clear()
    model.advance(made.end)
    assert 2.2 < max(steps) <= 3 and sum(steps) == pytest.approx(31) and len(set(steps)) > 1 and not built
    with pytest.raises(pm.InputError, match="'stiff' takes steps of at most 3 s"):
        pm.Model(replace(made, dt=4.0))


@pytest.mark.parametrize(
    "process",
    [
        pm.Subsidence(lambda z: -2e-4 * z),
        pm.Subsidence(lambda z, time: -2e-4 * z * (time > 1000)),
        pm.Diffusion(500.0, 500.0),
    ],
)
def test_chosen_steps_keep_to_the_limits_of_built_in_processes(process):
    made = calm(process, mesh=pm.Mesh.slice(4e5, 400, (4, 40)), dt="auto", end=1500.0)
    model = pm.Model(made)
    model.advance(made.end)
    assert model.time == 1500 and model.dt < 130
    with pytest.raises((pm.InputError, pm.RunError), match="shorten dt"):
        pm.Model(replace(made, dt=500.0)).advance(made.end)


@pytest.mark.parametrize("mixes, explicit", [("departure", True), ("whole", False)])
def test_chosen_steps_keep_to_the_limit_of_a_closure_that_is_explicit_in_thin_layers(mixes, explicit):
    mesh = pm.Mesh.slice(40e3, 3e3, (8, 24), levels=pm.stretched(3e3, 24, 20))
    physics, noise = (
        [pm.Smagorinsky(mixes=mixes), pm.SurfaceFluxes(sensible=400)],
        [pm.ThetaPerturbation(pm.Noise(0.05))],
    )
    model = pm.Model(calm(*physics, mesh=mesh, dt="auto", atmosphere=pm.DryAir(theta=300), perturbations=noise))
    model.advance(400)
    assert model.time == 400 and (model.dt < 50) == explicit


@degrees
def test_a_process_reads_the_ground_and_the_means(degree):
    seen = {}

    def look(z, p, surface_pressure, surface_altitude, u, u_mean, surface_altitude_mean, T_mean="mine"):
        seen.update(locals())
        return {}

    pm.Model(hilly(degree, (8, 4, 4), physics=[pm.Process("look", look)])).step()
    np.testing.assert_allclose(seen["surface_altitude"], seen["z"][0], 1e-13)
    np.testing.assert_allclose(seen["surface_pressure"], seen["p"][0], 1e-13)
    np.testing.assert_allclose(seen["u_mean"], seen["u"].mean((1, 2), keepdims=True), 1e-14)
    assert seen["surface_altitude_mean"].item() == pytest.approx(100) and seen["T_mean"] == "mine"


def test_means_on_the_sphere_go_by_area():
    seen = {}
    made = replace(KINDS["sphere"](0), mesh=pm.Mesh.sphere(5e4, 3e3, (8, 2)), prescribed_wind=True, dt=1e-6, end=0)
    physics, tracers = (
        [pm.Process("look", lambda q_mean: seen.update(q=q_mean) or {})],
        {"q": lambda lat: np.sin(np.radians(lat)) ** 4},
    )
    pm.Model(replace(made, physics=physics, tracers=tracers)).step()
    np.testing.assert_allclose(seen["q"], 1 / 5, atol=1e-3)


def test_rain_that_a_process_books_is_no_source(tmp_path):
    def rain_out(r_v, mass):
        return {"r_v": -1e-3 * r_v, "surface_rain": (1e-3 * r_v * mass).sum(axis=0)}

    with pytest.raises(pm.RunError, match='give it fields=."surface_rain".'):
        pm.Model(calm(pm.Process("rain", rain_out))).step()
    run(calm(pm.Process("rain", rain_out, fields=["surface_rain"]), scheme=EXACT), tmp_path)
    rows = series(tmp_path)
    assert rows["surface_rain_min"][-1] > 0.3 and abs(rows["water_source"]).max() < 1e-13 * rows["water"][0]


@degrees
@pytest.mark.parametrize("kind", KINDS)
def test_the_water_closes_with_every_source(kind, degree, tmp_path):
    sources = [
        pm.Tendency(r_v=1e-7),
        pm.Condensation(),
        pm.Subsidence(-0.1),
        pm.SurfaceFluxes(latent=500.0),
        pm.Nudging(1e-3, r_v=1e-3),
        pm.Process("own", lambda z: {"r_c": 1e-10 * z}),
    ]
    made = replace(KINDS[kind](degree), physics=sources, scheme=EXACT)
    result, rows = run(replace(made, end=3 * made.dt), tmp_path), series(tmp_path)
    assert (
        abs(rows["water"][-1] - rows["water"][0]) < 1e-10 * abs(rows["water_source"][-1]) and result.summary["finished"]
    )


def test_the_source_is_what_was_prescribed(tmp_path):
    run(calm(pm.Tendency(r_v=1e-7), scheme=EXACT), tmp_path)
    rows = series(tmp_path)
    assert rows["water_source"][-1] == pytest.approx(1e-5 * rows["dry_mass"][0], rel=1e-11)


def test_the_water_of_trade_cumulus_and_of_a_sponge_closes(tmp_path):
    sponge = pm.Sponge(500.0, 0.01, sides=2e3, restores_water=True)
    for made in (replace(CASES["bomex"](cells=(4, 4, 15)), end=100.0), storm(sponge=sponge, scheme=EXACT)):
        assert abs(run(made, tmp_path, overwrite=True).summary["drift"]["water"]) < 1e-13
        assert abs(series(tmp_path)["water_source"][-1]) > 1e-6 * series(tmp_path)["water"][0]


def test_a_process_with_only_bind_still_works():
    class Warming:
        name, species = "warming", ()

        def bind(self, state, reference, dt):
            return lambda: state["dye"].assign(state["dye"].values() + dt)

    model = pm.Model(calm(Warming(), dt="auto", tracers={"dye": 0.0}))
    model.advance(100)
    np.testing.assert_allclose(model["dye"], 100, 1e-6)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: pm.FieldSpec("T", "surface"), "the model's own"),
        (lambda: pm.FieldSpec("q", "surfce"), "did you mean 'surface'"),
        (lambda: pm.FieldSpec("q", "surface", [[0, 1], [1, 2]]), "table of heights"),
        (lambda: pm.Process("p", soil, fields=SOIL), "must be a list"),
        (lambda: pm.Process("p", soil, fields=["soil"]), "must be a FieldSpec"),
        (lambda: pm.Process("p", soil, every=0), "every of process 'p' must be a positive"),
        (lambda: calm(pm.Process("p", soil, fields=[SOIL]), tracers={SOIL.name: 1.0}), "are named 'soil_temperature'"),
        (lambda: pm.Model(calm(pm.Process("p", lambda: {}, longest_step=lambda z: -z))), "must be positive"),
    ],
)
def test_bad_declarations_are_refused(make, cause):
    with pytest.raises(pm.InputError, match=cause):
        make()
