"""Slices and means on several ranks, of which some have no part of a slice."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from runs import hilly, planet, read, run, storm
from slicing import assert_holds, averaged, sliced

import pymoist as pm
from pymoist import Output
from pymoist.output.streams import choice

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
PERIODS = {"x": 7e3, "y": 5e3, "lon": 360.0}
ALONG_X = [{"x": 100}, {"x": [6900, 3500, 2800], "z": [100, 1000]}, {"pressure": 85000}]
IN_A_BOX = [*ALONG_X, {"y": 4900}, {"y": [100, 2500], "z": 1000}, {"x": 3500, "y": 2500, "z": 1000}]
ON_A_SPHERE = [{"lon": [-10, 10, 200]}, {"lat": 0, "z": 1000}, {"lat": -90, "lon": 175, "pressure": 85000}]


@pytest.fixture
def shared(tmp_path):
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


def with_outputs(experiment, names, places):
    """Means at all places, and moments at the first."""
    outputs = [Output(f"at{n}", names, 3 * experiment.dt, True, **slices) for n, slices in enumerate(places)]
    outputs.append(Output("moments", names, **places[0]))
    return replace(experiment, output_every=experiment.dt, end=4 * experiment.dt, outputs=outputs)


@pytest.mark.parametrize(
    "experiment, writers",
    [
        (with_outputs(storm(0, (5, 4, 4)), ["u", "w", "rain_rate"], IN_A_BOX), "all"),
        (with_outputs(hilly(0, (3, 7, 4)), ["u", "surface_pressure"], IN_A_BOX[3:5]), "first"),
        (with_outputs(hilly(1, (5, 3)), ["w", "surface_pressure"], ALONG_X[:2]), "all"),
        (with_outputs(planet(), ["u", "T", "surface_pressure"], ON_A_SPHERE), "all"),
    ],
    ids=["box", "hills", "slice", "sphere"],
)
def test_slices_and_means_hold_through_changes_of_ranks(shared, experiment, writers):
    run(replace(experiment, end=experiment.dt), shared, writers=writers)
    if WORLD.rank == 0:
        run(replace(experiment, end=2 * experiment.dt), shared, restart=True, comm=MPI.COMM_SELF)
    WORLD.Barrier()
    result = run(experiment, shared, restart=True, writers=writers)
    for output in experiment.outputs[WORLD.rank :: WORLD.size]:
        with result.to_xarray() as fields, result.to_xarray(output.name) as found:
            steps = sliced(fields, output, PERIODS)
            assert_holds(found, averaged(steps, found.time_bounds.values) if output.mean else steps)
            assert found.sizes["time"] == (2 if output.mean else 5)
            background = replace(output, variables=[f"{output.variables[0]}_reference"])
            if fields[background.variables[0]].ndim == fields[output.variables[0]].ndim - 1 and not output.pressure:
                assert_holds(found, sliced(fields, background, PERIODS))


def test_any_source_can_be_averaged(shared, monkeypatch):
    def profiles(output, experiment, sampler, attributes):
        return choice.Profiles(sampler, {**attributes, "pymoist_output": output.name}, choice.Kept())

    monkeypatch.setattr(choice, "of_output", profiles)
    for end in (2.0, 4.0):
        result = run(storm(end=end, output_every=2.0, outputs=[Output("a", every=4, mean=True)]), shared, restart=True)
    with result.to_xarray("a") as found, result.to_xarray("profiles") as steps:
        assert_holds(found, averaged(steps[["w_variance", "liquid_water_path"]], [(0, 4)]))


def test_a_restart_on_the_same_ranks_changes_no_byte(shared):
    experiment = with_outputs(storm(0, (5, 4, 4)), ["w"], IN_A_BOX[1:4])
    run(experiment, shared / "whole", writers="all")
    for end in (4.0, 8.0):
        run(replace(experiment, end=end), shared / "parts", writers="first", restart=True)
    for name in (f"{output.name}.nc" for output in experiment.outputs):
        assert (shared / "parts" / name).read_bytes() == (shared / "whole" / name).read_bytes(), name
    assert np.isfinite(read(shared / "whole", "at2.nc")["w_reference"]).all()


@pytest.mark.parametrize("degree", [0, 1])
def test_the_statistics_are_those_of_one_rank_through_a_change_of_ranks(shared, degree):
    physics = [pm.SurfaceDrag(friction_velocity=0.3), pm.Diffusion(30.0, 30.0), pm.Condensation()]
    parts = {"physics": physics, "coriolis": pm.Coriolis(1e-3, geostrophic=(3.0, 1.0)), "profiles_mean": True}
    experiment = storm(degree, (5, 4, 3), end=8.0, **parts)
    if WORLD.rank == 0:
        run(experiment, shared / "one", comm=MPI.COMM_SELF)
        run(replace(experiment, end=4.0), shared / "all", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    run(experiment, shared / "all", restart=True)
    found, expected = (read(shared / name, "profiles.nc") for name in ("all", "one"))
    for name, values in expected.items():
        scale = np.abs(np.nan_to_num(values)).max()
        np.testing.assert_allclose(found[name], values, atol=1e-4 * scale + 1e-9, err_msg=name)


def test_a_regions_files_and_datasets_do_not_depend_on_the_ranks(shared):
    experiment = pm.Experiment(
        mesh=pm.Mesh.box(900e3, 700e3, 9e3, (5, 4, 3), centre=(10, 60), terrain=lambda lon: 20 * lon),
        dt=60,
        end=60,
        atmosphere=pm.DryAir(theta=lambda z: 300 + 4e-3 * z, u=10.0),
        physics=[pm.SlabOcean(wetness=0), pm.Land(where=lambda lat: lat > 60, bucket=0), pm.GreyRadiation()],
        variables=["u", "v_north", "land", "absorbed_shortwave"],
        outputs=[Output("cut", ["u_east"], x=4e5), pm.Parcels([(1e5, 1e5, 3e3), (8e5, 6e5, 3e3)])],
    )
    run(experiment, shared / "all")
    gathered = pm.Model(replace(experiment, start=shared / "all" / "fields.nc")).to_xarray()
    if WORLD.rank == 0:
        alone = run(experiment, shared / "one", comm=MPI.COMM_SELF)
        for name in ("fields.nc", "cut.nc", "parcels.nc"):
            found, expected = (read(shared / each, name) for each in ("all", "one"))
            for key in expected:
                np.testing.assert_allclose(found[key], expected[key], rtol=1e-9, atol=1e-5, err_msg=key)
        np.testing.assert_array_equal(gathered.lon, alone.to_xarray().lon)
