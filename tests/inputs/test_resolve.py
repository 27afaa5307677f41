"""From CASE and options to an experiment: built-in names, case files and Python cases."""

import json
import sys
import tomllib
from pathlib import Path

import dephy_files
import driving
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pymoist
from launch import launch_python
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.errors import InputError
from pymoist.experiment.values import parse_time
from pymoist.inputs.resolve import resolve
from pymoist.output.settings import changed_settings, dumps

SOUNDING = "1000 300 12\n1000 303 9 2 0\n25000 600 0 10 0\n"
DESCRIBED = """
cells = [20, 10]
dt = 2
end = "10min"
limiter = true

[mesh]
size = [20e3, 10e3]
walls = "x"
stretch = 3

[atmosphere]
kind = "humid"
theta = 290
buoyancy_frequency = 0.01
relative_humidity = [[0, 0.8], [10e3, 0.2]]

[[perturbations]]
kind = "theta"
amplitude = -4
centre = [10e3, 0]
radius = [4e3, 2e3]

[[tracers]]
name = "smoke"
amplitude = 1
centre = [5e3, 1e3]
radius = 1e3

[[physics]]
kind = "warm_rain"

[[physics]]
kind = "diffusion"
viscosity = 75
diffusivity = 25
vertical_viscosity = 5

[sponge]
depth = 2e3
rate = 0.1
"""
SCRIPT = """
import pymoist as pm

def experiment(theta: float = 300.0, layers=4, label="plain"):
    mesh = pm.Mesh.slice(8e3, 4e3, (8, layers), levels=pm.stretched(4e3, layers, 2))
    return pm.Experiment(name=label, mesh=mesh, dt=1, end=10, atmosphere=pm.DryAir(theta=theta))

if __name__ == "__main__":
    pm.run(experiment())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/air").write_text(SOUNDING)
    (tmp_path / "in/storm.toml").write_text(DESCRIBED)
    (tmp_path / "in/mine.py").write_text(SCRIPT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def from_text(text, *assignments, name="in/case.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return resolve(name, assignments=assignments)


def test_the_times_of_a_table_may_have_units():
    text = """cells = [4, 4]\ndt = 1\nend = 2\nmesh.size = [1e3, 1e3]\natmosphere = {kind = "dry", theta = 300}
    physics = [{kind = "surface_fluxes", sensible = [[-60, 0], ["6h", 300], [43200, 0]]}]"""
    assert [row[0] for row in from_text(text).physics[0].sensible] == [-60, 21600, 43200]
    with pytest.raises(InputError, match="must be a time such as"):
        from_text(text.replace("6h", "noon"))


def test_options_reach_the_experiment():
    assignments = ["amplitude=3", "limiter=true", "outer=3", "off_centring=0.6", "water_transport=conservative"]
    experiment = resolve("moist_bubble", "1", "12x6", "0.5", "15min", "1.5 min", "direct", assignments)
    assert (experiment.degree, experiment.mesh.cells) == (1, (12, 6))
    assert (experiment.dt, experiment.end, experiment.output_every) == (0.5, 900, 90)
    assert experiment.perturbations[0].change.amplitude == 3
    assert experiment.scheme == pymoist.Scheme(
        limiter=True, outer=3, off_centring=0.6, water_transport="conservative", solver="direct"
    )


def test_a_common_setting_leaves_the_rest_of_the_cases_scheme():
    scheme = resolve("baroclinic_wave", assignments=["limiter=true"]).scheme
    assert (scheme.limiter, scheme.outer, scheme.inner) == (True, 4, 1)


def test_options_overrule_assignments_which_overrule_the_file():
    Path("a.toml").write_text('case = "dry_bubble"\ndt = 3\nend = 30\namplitude = 1')
    experiment = resolve("a.toml", dt="1", assignments=["dt=2", "end=20"])
    assert (experiment.dt, experiment.end, experiment.settings["amplitude"]) == (1, 20, 1)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("12d", 1036800), ("1.1h", 3960), ("1d2", 100), ("0", 0), (" 2 Days", 172800), ("1e-4s", 1e-4)],
)
def test_times_take_units(text, seconds):
    assert parse_time(text, "end") == seconds


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("amplitud=1", "no setting 'amplitud' .did you mean 'amplitude'"),
        ("off_centering=0.6", "did you mean 'off_centring'"),
        ("solver=multigird", "did you mean 'multigrid'"),
        ("limiter=ture", "did you mean 'true'"),
        ("amplitude", "needs NAME=VALUE"),
        ("amplitude=nan", "amplitude must be a finite number"),
        ("amplitude=1e999", "amplitude must be a finite number"),
        ("amplitude=1+1", "amplitude must be a finite number"),
        ("amplitude=1,5", "decimal mark"),
        ("dt=-1", "dt must not be negative"),
        ("dt=0", "dt must be from"),
        ("dt=3d", "dt must be from"),
        ("dt=1e-8", "steps"),
        ("end=inf", "end must be a time"),
        ("end=15m", "did you mean 'min'"),
        ("end=1e20", "absurdly long"),
        ("output_every=0", "more than 0"),
        ("degree=2", "degree must be one of 0, 1"),
        ("outer=1.5", "whole number"),
        ("cells=100", "two counts"),
        ("cells=0,10", "from 1 to"),
        ("cells=4,4,4", "slice"),
    ],
)
def test_a_bad_setting_is_refused_by_name(assignment, message):
    with pytest.raises(InputError, match=message):
        resolve("moist_bubble", assignments=[assignment])


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("moist_buble", "did you mean 'moist_bubble'"),
        ("in/storm", "did you mean 'in/storm.toml'"),
        ("in/air", "--set file="),
        ("absent.toml", "no such file"),
        ("absent.py", "no such file"),
    ],
)
def test_an_unknown_case_is_refused(case, message):
    with pytest.raises(InputError, match=message):
        resolve(case)


def test_settings_are_never_evaluated():
    code = "__import__('pathlib').Path('mark').touch()"
    for attempt in (
        lambda: resolve("moist_bubble", assignments=[f"amplitude={code}"]),
        lambda: from_text(DESCRIBED.replace("theta = 290", f'theta = "{code}"')),
    ):
        with pytest.raises(InputError, match="must be a finite number"):
            attempt()
    assert resolve("in/mine.py", assignments=[f"label={code}"]).name == code
    assert not Path("mark").exists()


def test_a_described_experiment_has_what_its_tables_say():
    experiment = resolve("in/storm.toml", assignments=["perturbations.1.amplitude=-6", "sponge.rate=0.05"])
    assert (experiment.name, experiment.dt, experiment.end, experiment.scheme.limiter) == ("storm", 2, 600, True)
    assert experiment.mesh == pymoist.Mesh.slice(20e3, 10e3, (20, 10), True, pymoist.stretched(10e3, 10, 3))
    assert experiment.atmosphere.theta(np.array(9810.616)) == pytest.approx(290 * np.exp(0.1), rel=1e-14)
    assert experiment.atmosphere.relative_humidity == ((0, 0.8), (10e3, 0.2))
    assert list(experiment.perturbations) == [pymoist.ThetaPerturbation(pymoist.Bubble(-6, (10e3, 0), (4e3, 2e3)))]
    assert experiment.tracers == {"smoke": pymoist.Bubble(1, (5e3, 1e3), 1e3)}
    assert list(experiment.physics) == [*pymoist.warm_rain(), pymoist.Diffusion(75, 25, vertical_viscosity=5)]
    assert experiment.sponge == pymoist.Sponge(2e3, 0.05)


def test_a_described_box_takes_three_counts():
    changes = ["mesh.size=20e3,5e3,10e3", "mesh.walls=y", "coriolis.f=1e-4"]
    experiment = resolve("in/storm.toml", cells="8,2,4", assignments=changes)
    assert (experiment.mesh.lengths, experiment.mesh.walls) == ((20e3, 5e3, 10e3), (False, True))
    assert experiment.coriolis == pymoist.Coriolis(1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[atmosphere]", "[atmosfere]", "did you mean 'atmosphere'"),
        ("buoyancy_frequency", "bouyancy_frequency", r"\[atmosphere\] has no setting .* 'buoyancy_frequency'"),
        ('"humid"', '"humd"', "did you mean 'humid'"),
        ('"warm_rain"', '"warmrain"', r"\[\[physics\]\] number 1: .*did you mean 'warm_rain'"),
        ("centre = [10e3, 0]", "center = [10e3, 0]", "did you mean 'centre'"),
        ("theta = 290", "", r"\[atmosphere\] needs the setting 'theta'"),
        ("theta = 290", "theta = nan", "theta must be a finite number"),
        ("theta = 290", "theta = 17", "theta"),
        ("[0, 0.8]", "[0, 0.8, 1]", "relative_humidity needs 2 values"),
        ("viscosity = 75", "viscosity = -75", "viscosity"),
        ("radius = 1e3", "radius = 1", "is it in km"),
        ("centre = [5e3, 1e3]", "centre = [5e3, 1e5]", "outside the domain"),
        ("[[tracers]]", "[tracers]", r"under the heading \[\[tracers\]\]"),
        ("rate = 0.1", "rate = 0.1\ndegree = 1", "move it above the first heading"),
        ("dt = 2", "", "needs dt"),
        ("dt = 2", "dt = 2\ndt = 3", "line 4: .*give each name once"),
        ('"10min"', "10min", "line 4: .*in quotes"),
        ('"10min"', "“10min”", "line 4: .*straight quotes"),
        ("true", "True", "line 5: .*lower case"),
        ("cells", "format = 2\ncells", "format 2.*upgrade"),
    ],
)
def test_a_mistake_in_a_case_file_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^in/case.toml.*{message}"):
        from_text(DESCRIBED.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_case_files_and_scripts_read_the_same_however_they_are_saved(encoding):
    for name, text in (("in/storm.toml", DESCRIBED.replace(" = ", "\xa0= ")), ("in/mine.py", SCRIPT)):
        clean = resolve(name).settings
        Path(name).write_bytes(f"# 20 °C\n{text}".replace("\n", "\r\n").encode(encoding))
        assert resolve(name).settings == clean


def test_a_file_is_found_from_where_it_is_named():
    expected = str(Path("in/air").resolve())
    assert from_text('case = "sounding"\nfile = "air"').settings["file"] == expected
    assert from_text('case = "sounding"\nfile = "other"', "file=in/air").settings["file"] == expected
    table = DESCRIBED.split("[atmosphere]")[0] + '[atmosphere]\nkind = "sounding"\nfile = "air"'
    assert from_text(table).settings["atmosphere"]["file"] == expected
    assert from_text(table, "atmosphere.file=in/air").settings["atmosphere"]["file"] == expected


@pytest.mark.parametrize("case", [*CASES, "in/storm.toml", "in/mine.py"])
@pytest.mark.parametrize("degree", ["0", "1"])
def test_the_saved_settings_repeat_the_run_from_another_folder(case, degree, monkeypatch):
    files = {"sounding": "in/air", "dephy": dephy_files.example(), "forecast": driving.example()}
    changes = [f"file={files[case]}"] if case in files else []
    first = resolve(case, degree, dt="0.1", assignments=[*changes, "inner=3", "variables=w,u"])
    assert tomllib.loads(dumps(first.settings)) == json.loads(json.dumps(first.settings))
    Path("saved.toml").write_text(dumps(first.settings), encoding="utf-8")
    monkeypatch.chdir("in")
    again = resolve("../saved.toml")
    for name in ("settings", "name", "mesh", "degree", "dt", "end", "output_every", "scheme", "sponge", "variables"):
        assert getattr(again, name) == getattr(first, name)


def test_a_script_that_opens_a_relative_name_repeats_from_another_folder(monkeypatch):
    first = from_text(SCRIPT + 'experiment = experiment(pm.read_sounding("in/air").theta_d[1])', name="a.py")
    Path("saved.toml").write_text(dumps(first.settings), encoding="utf-8")
    monkeypatch.chdir("in")
    assert resolve("../saved.toml").atmosphere.theta == 303
    assert Path.cwd().name == "in"


def test_a_python_case_takes_its_own_and_the_common_settings():
    experiment = resolve("in/mine.py", "1", "16,8", assignments=["theta=310", "label=007"])
    assert (experiment.name, experiment.degree, experiment.atmosphere.theta) == ("007", 1, 310)
    assert experiment.mesh.cells == (16, 8)
    assert experiment.mesh.levels[::2] == pymoist.stretched(4e3, 4, 2)
    assert resolve("in/mine.py", assignments=["layers=6"]).mesh.cells == (8, 6)


def test_a_script_may_hold_an_experiment_or_be_a_copy_of_a_built_in_case():
    assert from_text(SCRIPT + "experiment = experiment(305)", name="a.py").atmosphere.theta == 305
    source = Path(sys.modules[CASES["dry_bubble"].__module__].__file__).read_text(encoding="utf-8")
    assert from_text(source, "amplitude=1", name="b.py").settings["amplitude"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines no experiment"),
        ("x = 1\ny = (", "line 2: SyntaxError"),
        ("def experiment():\n    return 1 / 0", "line 2: ZeroDivisionError"),
        ("def experiment():\n    pass", "must return an Experiment, not None"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        (SCRIPT.replace("300.0", "20.0"), "line 6: theta"),
        (SCRIPT + "result = pm.run(experiment())", "line 10 starts a run itself"),
    ],
    ids=range(7),
)
def test_a_faulty_script_gives_one_line(text, message):
    with pytest.raises(InputError, match=f"bad.py.*{message}"):
        from_text(text, name="bad.py")


def test_cases_lists_each_case_with_its_settings(capsys):
    assert main(["cases"]) == 0
    listing = capsys.readouterr().out
    assert all(f"\n{name} " in "\n" + listing for name in CASES)
    assert "amplitude=2" in listing and "file=..." in listing and "limiter" in listing


def test_resolving_starts_no_mpi():
    script = """
import sys
from pymoist.inputs.resolve import resolve
resolve("squall_line"), resolve("in/storm.toml")
print([name for name in ("mpi4py.MPI", "petsc4py.PETSc") if name in sys.modules])
"""
    assert launch_python(script, cwd=Path.cwd()).stdout.strip() == "[]"


VALUES = st.recursive(
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=8)
    | st.dates()
    | st.sampled_from(["1,2", "x", 1, 2e3]),
    lambda values: st.lists(values, max_size=4) | st.dictionaries(st.sampled_from(["kind", "name", "a"]), values),
    max_leaves=5,
)
fuzz = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_resolves_or_refuses(text, *assignments):
    try:
        experiment = from_text(text, *assignments)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        json.dumps(experiment.settings, allow_nan=False)
        assert from_text(dumps(experiment.settings)).settings == experiment.settings


@fuzz
@given(st.data(), VALUES)
def test_any_value_anywhere_in_a_case_file_resolves_or_is_refused(data, value):
    tables = json.loads(json.dumps(resolve(data.draw(st.sampled_from(["in/storm.toml", "gravity_wave"]))).settings))
    inner = [item for entry in tables.values() for item in (entry if isinstance(entry, list) else [entry])]
    table = data.draw(st.sampled_from([tables, *(item for item in inner if isinstance(item, dict))]))
    table[data.draw(st.sampled_from(list(table)))] = value
    try:
        text = dumps(tables)
    except ValueError:
        return
    assert_resolves_or_refuses(text)


@fuzz
@given(st.integers(0, len(DESCRIBED)), st.integers(0, 5), st.text(max_size=4))
def test_any_damage_to_a_case_file_resolves_or_is_refused(start, length, patch):
    assert_resolves_or_refuses(DESCRIBED[:start] + patch + DESCRIBED[start + length :])


NAMES = ["dt", "end", "cells", "outer", "name", "variables", "mesh", "mesh.size", "mesh.levels", "atmosphere.u"]
NAMES += ["atmosphere.file", "atmosphere.kind", "physics.2.viscosity", "tracers.1.radius", "tracers.9.name", "case"]


@fuzz
@given(st.sampled_from(NAMES) | st.text(max_size=5), VALUES.map(str))
def test_any_assignment_resolves_or_is_refused(name, value):
    assert_resolves_or_refuses(DESCRIBED, f"{name}={value}")


def test_a_difference_of_settings_is_rounded_as_far_as_it_still_shows():
    then = {"dt": 7.199999999999999, "rate": 1 / 3, "motion": [0.1 + 0.2, 1], "file": "a1.23456789.txt"}
    now = {"dt": 1 / 7, "rate": 1 / 3 + 1e-9, "motion": [0.3, 1], "file": "b"}
    assert list(changed_settings(now, then).values()) == [
        "7.2 to 0.142857",
        "0.333333333333 to 0.333333334333",
        "[0.30000000000000004, 1] to [0.3, 1]",
        '"a1.23456789.txt" to "b"',
    ]
