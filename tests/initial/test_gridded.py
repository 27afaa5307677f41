"""A start from a Dataset: what it reproduces, that it is quiet, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from starts import HEIGHT, OTHER, SMOOTH, STORMY, experiment, fields, mesh_of, stirred

import pymoist as pm
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.weather.cubic import Cubic

FLAT = mesh_of("flat", 16, 12)
degrees = pytest.mark.parametrize("degree", [0, 1])


def peak_w(model, steps=8):
    peaks = []
    for _ in range(steps):
        model.step()
        peaks.append(float(abs(model["w"]).max()))
    return np.array(peaks)


def largest(array):
    return float(abs(array).max())


@pytest.fixture(scope="module")
def source():
    return pm.Model(stirred(FLAT)).to_xarray()


def test_interpolation_is_of_fourth_order_and_keeps_a_step_within_its_ends():
    targets, errors = np.linspace(0.2, 1, 201), []
    for count in (10, 20):
        positions = np.linspace(0, 1, count) ** 1.2
        errors.append(largest(Cubic(positions, targets)(np.exp(positions)) - np.exp(targets)))
    assert errors[0] / errors[1] > 14
    step = Cubic(positions, targets)(1.0 * (positions > 0.5))
    assert (step.min(), step.max()) == (0, 1)


@degrees
@pytest.mark.parametrize("kind", ["flat", "hill", "sphere", "massif"])
@pytest.mark.long
def test_resting_air_stays_at_rest_on_another_grid(kind, degree):
    start = fields(mesh_of(kind, 12, 10), 1 - degree, STORMY)
    assert peak_w(pm.Model(experiment(mesh_of(kind, 9, 13), degree, STORMY, start=start))).max() < 1e-7


SUBSETS = ["theta_vd r_v rho_d", "theta_d r_v", "T r_v", "T p r_v", "T rho_d r_v", "rho_d p r_v", "theta_d p r_v"]


@degrees
@pytest.mark.parametrize("names", SUBSETS)
def test_any_variables_of_another_atmosphere_give_its_temperature_at_rest(names, degree):
    whole = fields(FLAT)
    model = pm.Model(experiment(mesh_of("flat", 4, 16), degree, OTHER, start=whole[names.split()]))
    found, wanted = model.to_xarray(), fields(model.experiment.mesh, degree)
    pressure = bool({"p", "rho_d"} & set(names.split()))
    assert largest(found["T"] - wanted["T"] if "T" in names else found.theta_d - wanted.theta_d) < 0.3
    assert found.p[0].mean() / wanted.p[0].mean() == pytest.approx(1 if pressure else 1.01, abs=2e-3)
    assert peak_w(model).max() < 1e-5


@degrees
@pytest.mark.parametrize("names", ["theta_vd r_v rho_d", "theta_d r_v", "T r_v surface_pressure"])
def test_another_atmosphere_over_a_hill_is_quiet(names, degree):
    start = fields(mesh_of("hill", 24, 24))[names.split()]
    assert peak_w(pm.Model(experiment(mesh_of("hill", 20, 20), degree, OTHER, start=start))).max() < 0.01


@pytest.mark.parametrize("kinds", [("hill", "flat"), ("flat", "hill")])
def test_a_hill_can_be_taken_away_or_added(kinds):
    start = fields(mesh_of(kinds[0], 16, 12), 0, STORMY)
    assert peak_w(pm.Model(experiment(mesh_of(kinds[1], 16, 14), 0, STORMY, start=start))).max() < 1e-7


@degrees
@pytest.mark.parametrize("kind, sides", [("flat", {}), ("hill", {"open": True}), ("box", {"open": "x", "walls": "y"})])
def test_the_same_grid_gives_the_unknowns_back(kind, sides, degree):
    first = pm.Model(stirred(mesh_of(kind, 16, 12, **sides), degree))
    first.advance(20)
    second = pm.Model(replace(first.experiment, start=first.to_xarray()))
    for name, allowed in {"u": 0.2, "w": 0.03, "theta_vd": 0.04, "dye": 1e-3, "r_v": 3e-5}.items():
        assert largest(second[name].values - first[name].values) < allowed, name


@degrees
@pytest.mark.parametrize(
    "kind, across, allowed", [("flat", 16, 0.03), ("flat", 96, 0.03), ("hill", 20, 0.06), ("sphere", 24, 0.05)]
)
@pytest.mark.long
def test_another_grid_gives_the_same_smooth_fields(kind, across, allowed, degree):
    start = pm.Model(stirred(mesh_of(kind, across, 16))).to_xarray()
    mesh = mesh_of(kind, 24, 20)
    mesh = mesh if mesh.spherical else replace(mesh, levels=pm.stretched(HEIGHT, 20, 2))
    wanted, found = (pm.Model(stirred(mesh, degree, start=each)).to_xarray() for each in (None, start))
    for name, size in {"u": 10, "theta_d": 1, "dye": 1, "v" if mesh.spherical else "u": 10}.items():
        assert largest(found[name] - wanted[name]) < allowed * size, name


def test_a_thin_layer_of_the_sources_background_is_kept():
    start = fields(FLAT, 0, pm.DryAir(theta=lambda z: 300 + 0.004 * z - 3 * (z < 1)))
    found = fields(FLAT, 0, pm.DryAir(theta=lambda z: 300 + 0.004 * z), start=start)
    assert largest(found.theta_d[0] - start.theta_d[0]) < 0.8 and found.theta_d[0].max() < 302


def test_the_layout_of_the_source_changes_nothing():
    mesh = mesh_of("sphere", 12, 6)
    start = pm.Model(stirred(mesh)).to_xarray()
    turned = start.assign_coords(lon=(start.lon + 180) % 360 - 180).sortby("lon")
    turned = turned.isel(lat=slice(None, None, -1), z=slice(None, None, -1)).transpose("lon", "z", "lat", ...)
    one, other = (pm.Model(stirred(mesh, start=each)) for each in (start, turned.astype("f4")))
    for name in ("u", "v", "theta_vd", "dye"):
        assert largest(one[name] - other[name]) < 2e-4


def test_a_slice_and_a_profile_spread_over_a_box(source):
    box = mesh_of("box", 16, 12)
    found = fields(box, start=source)
    assert largest(found.u - source.u) < 1e-3 and largest(found.theta_d - source.theta_d) < 0.01
    profile = xarray.Dataset({"u": ("z", [0, 15.0]), "theta_d": ("z", [290, 350])}, {"z": [0, HEIGHT]})
    found = fields(box, 0, pm.DryAir(theta=310), start=profile)
    assert largest(found.u - found.z / 1e3) < 1e-6 and largest(found.theta_d - 290 - 0.004 * found.z) < 1e-6


@degrees
@pytest.mark.parametrize("cells", [(16, 12), (21, 17)])
def test_a_block_of_cloud_gains_no_ripples(cells, degree):
    grid = fields(FLAT, degree)
    block = 1.0 * ((abs(grid.z - 7.5e3) < 2.5e3) & (abs(grid.x - 20e3) < 10e3))
    start = xarray.Dataset({"r_c": 1e-3 * block, "dye": block})
    model = pm.Model(experiment(mesh_of("flat", *cells), degree, start=start, tracers={"dye": 5.0}))
    for field in (model["r_c"] * 1e3, model["dye"]):
        assert field.min() == 0 and field.max() == pytest.approx(1)
        assert not field.where(abs(field.z - 7.5e3) > 5e3, 0).any()


@degrees
def test_heat_alone_leaves_the_pressure_as_a_perturbation_does(degree):
    bubble = pm.ThetaPerturbation(pm.Bubble(2.0, (20e3, 5e3), (6e3, 4e3)))
    first = pm.Model(experiment(mesh_of("flat", 32, 20), degree, perturbations=[bubble]))
    second = pm.Model(replace(first.experiment, start=first.to_xarray()[["theta_d"]]))
    assert largest(second["theta_vd"] - first["theta_vd"]) < 0.03  # and so there is no second bubble
    assert peak_w(second, 20)[-1] == pytest.approx(peak_w(first, 20)[-1], rel=0.1)


def test_perturbations_of_what_the_start_lacks_stay(source):
    whole, partial = pm.Model(stirred(FLAT)), pm.Model(stirred(FLAT, start=0 * source[["u", "w"]]))
    assert largest(partial["u"]) < 1e-3 and (partial["theta_vd"] == whole["theta_vd"]).all()


@degrees
@pytest.mark.long
def test_a_storm_keeps_its_updraught(degree):
    case = CASES["squall_line"](degree=degree, cells=(48 // (degree + 1), 32 // (degree + 1)), length=60e3)
    unbroken = pm.Model(replace(case, dt=6))
    unbroken.advance("25min")
    started = pm.Model(replace(unbroken.experiment, start=unbroken.to_xarray()))
    assert largest(started["surface_rain"] - unbroken["surface_rain"]) < 1e-12
    wanted = peak_w(unbroken, 50)
    assert wanted.min() > 4
    assert peak_w(started, 50) == pytest.approx(wanted, rel=0.05)


def test_a_process_gets_its_own_fields():
    specs = [
        pm.FieldSpec("soil", "surface", 280.0),
        pm.FieldSpec("heating", "stored"),
        pm.FieldSpec("new", "stored", 3),
    ]
    grid = fields(FLAT)
    start = xarray.Dataset({"soil": 290 + np.sin(2 * np.pi * grid.x / 40e3), "heating": grid.z / 1e3})
    process = pm.Process("idle", lambda soil: {"soil": 0 * soil}, fields=specs)
    model = pm.Model(experiment(FLAT, start=start, physics=[process]))
    assert largest(model["soil"] - start.soil) < 1e-9 and (model["new"] == 3).all()
    assert largest(model["heating"] - model["heating"].z / 1e3) < 1e-9


def test_a_dry_run_keeps_the_temperature_of_a_moist_start(source, capfd):
    found = fields(FLAT, 0, pm.DryAir(theta=SMOOTH.theta), start=source)
    assert largest(found.theta_d - source.theta_d) < 0.02 and largest(found.p[0] / source.p[0] - 1) < 1e-3
    assert "this run has no r_v, r_c" in "".join(capfd.readouterr())


NOTICES = {
    "last of the start's 2 records": lambda s: {"start": xarray.concat([s, s], "time", "minimal")},
    "no field qv": lambda s: {"start": s.assign(qv=s.r_v)},
    "theta_d disagrees with its theta_vd": lambda s: {"start": s.assign(theta_d=s.theta_d + 1)},
    "p disagree with": lambda s: {"start": s.assign(theta_vd=s.theta_vd + 8)},
    "linearised": lambda s: {"start": s[["theta_d"]] + 80},
    "the sponge pulls u": lambda s: {"start": s[["u"]] + 10, "sponge": pm.Sponge(3e3, 0.1)},
    "through the walls": lambda s: {"start": 0 * s[["u"]] + 10, "mesh": mesh_of("flat", 16, 12, walls=True)},
    "": lambda s: {"start": s},
}


@pytest.mark.parametrize("words", NOTICES)
def test_surprises_get_a_notice(words, source, capfd):
    pm.Model(replace(experiment(FLAT, tracers={"dye": 0.0}), **NOTICES[words](source)))
    said = "".join(capfd.readouterr())
    assert words in said and bool(said) == bool(words)


REFUSALS = {
    "spans x = 1250 to 18750": lambda s: s.isel(x=slice(8)),
    "spans z = 625 to 6875": lambda s: s.isel(z=slice(6)),
    "spans z = 8125": lambda s: s.isel(z=slice(6, None)),
    "spans z = 625 to 625": lambda s: s.isel(z=0),
    "w has missing": lambda s: s.assign(w=s.w.where(s.x > 5e3)),
    "x is in km": lambda s: s.assign_coords(x=("x", s.x.values / 1e3, {"units": "km"})),
    "r_v is in g/kg": lambda s: s.assign(r_v=(s.r_v * 1e3).assign_attrs(units="g/kg")),
    "r_v must lie between": lambda s: (s[["r_v"]] * 1e3).drop_attrs(),
    "T must lie between": lambda s: (s[["T"]] - 273).drop_attrs(),
    "p gives 0.01 times": lambda s: (s[["p"]] / 100).drop_attrs(),
    r"lies along \(z, lon\)": lambda s: s.rename(x="lon"),
    r"lies along \(y, z, x\)": lambda s: s[["u"]].expand_dims(y=[0, 1.0]),
    "x has no coordinate": lambda s: s.drop_vars("x"),
    "each given once": lambda s: s.isel(x=[0, *range(16)]),
    "none of this run's variables": lambda s: s[["theta_e"]],
    "time is empty": lambda s: s.expand_dims("time").isel(time=[]),
    "a DataArray": lambda s: s.u,
    "no such file": lambda s: "missing.nc",
    "not a netCDF file": lambda s: __file__,
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_bad_start_is_refused(words, source):
    with pytest.raises(pm.InputError, match=words):
        pm.Model(experiment(FLAT, start=REFUSALS[words](source)))


def test_a_file_of_a_moving_mesh_keeps_its_wind_over_the_ground(tmp_path):
    windy = replace(SMOOTH, u=7.0)
    result = pm.run(experiment(mesh_of("flat", 16, 12, motion=5), 0, windy), tmp_path, picture=False, quiet=True)
    assert largest(pm.Model(experiment(FLAT, start=result.folder / "fields.nc"))["u"] - 7) < 1e-9
    with pytest.raises(pm.InputError, match="a folder of its own"):
        pm.run(experiment(FLAT, start=result.folder / "fields.nc"), tmp_path, overwrite=True)


@pytest.mark.parametrize("later", ["same", "changed", "deleted", "dropped"])
def test_a_restart_needs_no_start_and_notices_another(later, source, tmp_path, capfd):
    path, options = tmp_path / "start.nc", {"picture": False, "quiet": True}
    source.to_netcdf(path, engine="scipy")
    first = experiment(FLAT, start=path, end=10)
    wanted = pm.run(replace(first, end=20), tmp_path / "whole", **options).to_xarray()
    pm.run(first, tmp_path / "parts", **options)
    capfd.readouterr()
    if later == "deleted":
        path.unlink()
    start = {"changed": source.assign(u=source.u + 1), "dropped": None}.get(later, path)
    found = pm.run(replace(first, start=start, end=20), tmp_path / "parts", restart=True, **options).to_xarray()
    assert (found.w[-1] == wanted.w[-1]).all()
    said = "".join(capfd.readouterr())
    assert ("the initial u" in said, "no such file" in said) == (later == "changed", later == "deleted")


@pytest.mark.long
def test_the_command_line_starts_from_a_file_and_closes_the_budgets(tmp_path):
    common = ["run", "squall_line", "--set", "length=60e3", "--set", "open=true", "--cells"]
    assert main([*common, "24,16", "--dt", "15", "--end", "30min", "--out", str(tmp_path / "a")]) == 0
    second = [*common, "40,24", "--from", str(tmp_path / "a/fields.nc"), "--out", str(tmp_path / "b")]
    assert main([*second, "--end", "40"]) == 0
    assert main(["run", "--from", str(tmp_path / "a/fields.nc"), "--end", "15", "--out", str(tmp_path / "c")]) == 0
    (tmp_path / "a/fields.nc").unlink()
    assert main([*second, "--end", "80", "--restart"]) == 0
    series = np.genfromtxt(tmp_path / "b/series.csv", delimiter=",", names=True)
    for name in ("dry_mass", "water"):
        assert np.ptp(series[name]) < 1e-11 * series[name][0]
    with xarray.open_dataset(tmp_path / "b/fields.nc") as found:
        assert found.surface_rain[0].max() > 0 and not found.outflow_air[0].any()


@degrees
def test_a_surface_inversion_is_kept_on_the_same_grid(degree):
    cooled = [pm.ThetaPerturbation(lambda z: -6 * np.exp(-z / 200))]
    made = replace(experiment(FLAT, degree, SMOOTH), perturbations=cooled)
    start = pm.Model(made).to_xarray()
    assert largest(pm.Model(replace(made, start=start)).to_xarray().theta_d - start.theta_d) < (0.05, 0.25)[degree]


@pytest.mark.parametrize("name", ["relative_humidity", "theta_e", "sea_level_pressure"])
def test_a_variable_that_is_not_read_gets_a_notice(name, source, capfd):
    pm.Model(experiment(FLAT, 0, SMOOTH, start=source[["u"]].assign({name: 0 * source.u + 1})))
    assert f"does not read {name}" in capfd.readouterr().err


@pytest.mark.parametrize("factor", [1, 0.95])
def test_only_an_edited_surface_pressure_gets_a_notice(factor, capfd):
    made = experiment(mesh_of("hill", 12, 10), 0, SMOOTH)
    start = pm.Model(made).to_xarray()
    pm.Model(replace(made, start=start.assign(surface_pressure=factor * start.surface_pressure)))
    assert ("surface_pressure disagrees" in capfd.readouterr().err) == (factor != 1)


def test_levels_that_follow_terrain_need_their_heights():
    made = experiment(mesh_of("hill", 12, 10), 0, SMOOTH)
    start = pm.Model(made).to_xarray()
    with pytest.raises(pm.InputError, match="no altitude"):
        pm.Model(replace(made, start=start[["theta_d"]].mean("x")))
    level = pm.at_heights(start[["theta_d"]], np.linspace(0, HEIGHT, 21)).mean("x").dropna("altitude")
    assert largest((pm.Model(replace(made, start=level)).to_xarray().theta_d - start.theta_d)[2:-1]) < 0.5


def test_a_live_model_on_a_moving_mesh_hands_on_its_wind_over_the_ground():
    made = pm.Experiment(
        mesh=pm.Mesh.slice(4e4, 1e4, (8, 4), motion=8), dt=10, end=10, atmosphere=pm.DryAir(theta=300, u=10)
    )
    still = replace(made, mesh=pm.Mesh.slice(4e4, 1e4, (8, 4)), start=pm.Model(made).to_xarray())
    assert largest(pm.Model(still)["u"] - 10) < 1e-9


@pytest.mark.parametrize("handed_on", [[], ["r_v", "slab_temperature"]])
def test_a_start_from_output_says_if_the_vapour_and_the_sea_begin_afresh(handed_on, capsys):
    physics = [pm.SlabOcean(), pm.SurfaceLayer(roughness="sea"), pm.Condensation()]
    air, mesh = pm.MoistAir(theta=300.0, vapour=1e-3), pm.Mesh.slice(4e3, 2e3, (4, 4))
    experiment = pm.Experiment(mesh=mesh, atmosphere=air, physics=physics, dt=1, end=1)
    start = pm.Model(experiment).to_xarray(["T", "rho_d", *handed_on])
    pm.Model(replace(experiment, start=start))
    assert ("the start has no r_v or slab_temperature," in capsys.readouterr().err) == (not handed_on)
