"""Runs of earlier releases continue, and are told of each correction that changes their course."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from released import FOLDERS, RELEASED, assert_told, notices
from runs import assert_close_fields, contents, hilly, planet, read, run, series, storm

import pymoist as pm
from pymoist.cli.main import main
from pymoist.output.checkpoint import REVISION, read_header
from pymoist.reporting.corrections import CORRECTIONS, about_corrections
from pymoist.spaces import Domain

pytestmark = pytest.mark.real_files
CHANNEL = ["baroclinic_wave", "--degree", "1", "--cells", "4,3,5", "--output-every", "300", "--variables", "u,w"]


@pytest.fixture
def go_on(tmp_path, monkeypatch, capsys):
    """Continue the folder `run`, and return the notices."""
    monkeypatch.chdir(tmp_path)

    def restart(end, *case):
        assert (
            main(["run", *(case or ["run/case.toml"]), "--out", "run", "--restart", "--end", str(end), "--no-picture"])
            == 0
        )
        return notices(capsys.readouterr().out)

    return restart


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.long
def test_a_released_folder_continues_and_is_told_once(name, tmp_path, go_on):
    folder, (end, phrases) = shutil.copytree(FOLDERS / name, tmp_path / "run"), RELEASED[name]
    stored, rows = read(folder), series(folder)
    with h5py.File(folder / "fields.nc", "r+") as file:
        file["u"].attrs["note"] = "mine"
    assert_told(go_on(2 * end), phrases)
    assert go_on(3 * end) == []
    with h5py.File(folder / "fields.nc") as file:
        assert file["u"].attrs["note"] == "mine"
    continued = read(folder)
    for key, values in stored.items():
        np.testing.assert_array_equal(continued[key][: len(values)], values)
    for key, values in rows.items():
        np.testing.assert_array_equal(series(folder)[key][: len(values)], values)
    drift = json.loads((folder / "summary.json").read_text())["drift"]
    assert abs(drift["dry_mass"]) < 1e-12
    if name == "open_ice":  # its first minute had another closure and other sides, so no fresh run is like it
        assert abs(drift["water"]) < 1e-12
    else:
        assert main(["run", "run/case.toml", "--out", "fresh", "--no-picture"]) == 0
        assert_close_fields({"u": continued["u"]}, {"u": read(tmp_path / "fresh")["u"]}, 1e-2)


def test_a_built_in_case_keeps_the_defaults_that_it_began_with(tmp_path, go_on):
    folder = shutil.copytree(FOLDERS / "channel", tmp_path / "run")
    assert_told(go_on(900, *CHANNEL), [*RELEASED["channel"][1], "keeps off_centring = 0.5"])
    assert "off_centring = 0.5\n" in (folder / "case.toml").read_text()


def test_an_old_run_may_keep_the_old_closure_and_is_then_held_to_it(tmp_path, go_on):
    shutil.copytree(FOLDERS / "open_ice", tmp_path / "run")
    assert_told(go_on(90, "run/case.toml", "--set", "physics.2.mixes=departure"), RELEASED["open_ice"][1][1:])
    assert main(["run", "run/case.toml", "--set", "physics.2.mixes=whole", "--out", "run", "--restart"]) == 2


def test_a_checkpoint_of_format_1_restarts(tmp_path, capsys):
    """The file holds `storm` at t = 10 s, with the paper's transport and recovery. It is never to be written again."""
    shutil.copy(FOLDERS.with_name("checkpoint_format_1.h5"), tmp_path / "checkpoint.h5")
    paper = storm(scheme=pm.Scheme(continuity="paper"))
    result = run(paper, tmp_path, restart=True)
    assert_told(notices(capsys.readouterr().err), ["energy budget", "lacks 2 of the records", "lacks 2 of the rows"])
    unbroken = read(run(paper, tmp_path / "unbroken").folder)
    expected = {name: values[2:] if values.shape[0] == 4 else values for name, values in unbroken.items()}
    assert_close_fields(read(tmp_path), expected, 1e-3)
    assert series(tmp_path)["step"].tolist() == [8, 10, 12] and np.abs(result.summary["drift"]["dry_mass"]) < 1e-12
    assert read_header(tmp_path / "checkpoint.h5")["revision"] == REVISION == CORRECTIONS[-1].revision


def test_the_unmarked_picture_of_an_old_run_is_known_only_beside_it(tmp_path):
    from matplotlib.figure import Figure

    folder = shutil.copytree(FOLDERS / "terrain", tmp_path / "run")
    Figure((1, 1), dpi=130).savefig(folder / "overview.png")
    run(storm(end=0.0), folder, overwrite=True)
    assert "overview.png" not in contents(folder)
    Figure((1, 1), dpi=130).savefig(folder / "overview.png")
    with pytest.raises(pm.InputError, match="overview.png was not written by pymoist"):
        run(storm(end=0.0), folder, overwrite=True)
    assert json.loads((folder / "summary.json").read_text())["case"] == "storm"


def dry(*physics, **changes):
    return storm(**{"atmosphere": pm.DryAir(theta=300.0), "physics": physics, **changes})


SLOPING = pm.DryAir(theta=lambda lat, z: 300 + 0.004 * z + 1e-3 * lat)
DRAG, SINKING = pm.SurfaceDrag(roughness=0.1, temperature=300.0), pm.Subsidence(-0.01, means=True)


@pytest.mark.parametrize(
    "experiment, phrases",
    [
        (dry(pm.Smagorinsky()), ["mixes whole"]),
        (dry(pm.Smagorinsky(mixes="departure"), pm.Diffusion(1.0, 1.0)), []),
        (dry(pm.Process("a", lambda T: {})), ["hydrostatically"]),
        (dry(pm.Process("a", lambda p_reference: {})), ["hydrostatically"]),
        (dry(pm.Process("a", lambda theta_d, mass: {})), []),
        (dry(pm.Cooling(1e-5)), ["hydrostatically"]),
        (storm(scheme=pm.Scheme(continuity="paper"), degree=1), []),
        (dry(sponge=pm.Sponge(1e3, 0.1)), []),
        (hilly(sponge=pm.Sponge(1e3, 0.1)), ["true height"]),
        (planet(prescribed_wind=False), []),
        (planet(prescribed_wind=False, atmosphere=SLOPING), ["mean profile"]),
        (planet(prescribed_wind=False, atmosphere=SLOPING, mesh={"terrain": None}), []),
        (dry(DRAG), []),
        (storm(physics=[DRAG]), []),
        (storm(physics=[DRAG, pm.BulkFluxes(300.0, coefficient=1e-3)]), ["virtual temperature"]),
        (storm(physics=[pm.BulkFluxes(300.0, roughness=0.1, wetness=0.0)]), []),
        (storm(physics=[replace(DRAG, temperature=None), pm.BulkFluxes(300.0, coefficient=1e-3)]), []),
        (dry(degree=1), ["a shear"]),
        (dry(degree=1, scheme=pm.Scheme(velocity_transport="advective")), []),
        (planet(prescribed_wind=False, degree=1), ["amplifies sound", "a shear"]),
        (dry(SINKING, scheme=pm.Scheme(limiter=True)), ["non-negative"]),
        (dry(SINKING, tracers={}), []),
        (dry(replace(SINKING, means=False)), []),
    ],
)
def test_a_correction_is_told_only_to_the_runs_that_it_changes(experiment, phrases):
    domain = Domain(experiment.mesh, experiment.degree)
    told = about_corrections(experiment, domain, {"settings": {"continuity": "split"}})
    assert_told([line for line in told if "new term" not in line], phrases)
    assert len(told) - len(phrases) == (experiment.scheme.continuity == "split")
    assert about_corrections(experiment, domain, {"settings": {}, "revision": REVISION}) == []
    assert_told(about_corrections(experiment, domain, {"settings": {}, "revision": REVISION + 1}), ["a later release"])
