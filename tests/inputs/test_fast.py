"""--fast, `fast = true` and Scheme.fast: what they stand for, what overrules them, and who is told of them."""

import json
from dataclasses import replace

import pytest
from runs import assert_same_output, run, storm

import pymoist as pm
from pymoist.cli.main import main
from pymoist.errors import InputError
from pymoist.inputs.resolve import resolve
from pymoist.reporting import notices

DESCRIBED = 'cells = [8, 6]\nend = 9\nmesh = {size = [8e3, 6e3]}\natmosphere = {kind = "dry", theta = 300}\n'
SCRIPT = """
import pymoist as pm
def experiment(fast: float = 3.0):
    air, scheme = pm.DryAir(theta=300, u=fast), pm.Scheme(limiter=True)
    return pm.Experiment(mesh=pm.Mesh.slice(6e3, 3e3, (6, 4)), dt=1, end=5, atmosphere=air, scheme=scheme)
"""
FAST = pm.Scheme(transport="finite_volume", arithmetic="mixed", implicit_coriolis=True)


def test_the_fast_scheme_takes_changes():
    assert pm.Scheme.fast() == FAST
    assert pm.Scheme.fast(arithmetic="double", inner=1) == replace(FAST, arithmetic="double", inner=1)


@pytest.mark.parametrize(
    ("options", "dt", "arithmetic"),
    [({}, "auto", "mixed"), ({"dt": 3}, 3, "mixed"), ({"assignments": ["dt=4", "arithmetic=double"]}, 4, "double")],
)
def test_it_keeps_the_cases_other_settings_and_yields_to_options(options, dt, arithmetic):
    found = resolve("supercell", fast=True, **options)
    assert found.dt == dt
    own = resolve("supercell").scheme
    assert found.scheme == replace(own, transport="finite_volume", arithmetic=arithmetic, implicit_coriolis=True)


@pytest.mark.parametrize("head", [DESCRIBED, 'case = "dry_bubble"\n'])
@pytest.mark.parametrize(
    ("text", "options", "dt", "scheme"),
    [
        ("fast = true", {}, "auto", FAST),
        ("fast = true\ndt = 2", {}, 2, FAST),
        ("fast = true\ndt = 2", {"assignments": ["fast=false"]}, 2, pm.Scheme()),
        ('dt = 2\ntransport = "recovered"', {"fast": True}, "auto", FAST),
        ("dt = 2", {"assignments": ["fast=true"]}, "auto", FAST),
    ],
)
def test_a_case_file_has_a_form_of_it(tmp_path, head, text, options, dt, scheme):
    (tmp_path / "a.toml").write_text(head + text)
    found = resolve(tmp_path / "a.toml", **options)
    assert (found.dt, found.scheme) == (dt, scheme) and "fast" not in found.settings


def test_a_script_takes_it_and_keeps_its_own_setting_of_that_name(tmp_path):
    (tmp_path / "a.py").write_text(SCRIPT)
    found = resolve(tmp_path / "a.py", assignments=["fast=7"], fast=True)
    assert (found.dt, found.scheme, found.atmosphere.u) == ("auto", replace(FAST, limiter=True), 7)


def test_degree_one_is_refused_wherever_it_is_given(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(DESCRIBED + "degree = 1")
    for case, degree in (("dry_bubble", 1), (tmp_path / "a.toml", None)):
        with pytest.raises(InputError, match="--fast.*only at degree 0"):
            resolve(case, degree, fast=True)
    assert main(["bench", "--fast", "--degree", "1"]) == 2
    assert "only at degree 0" in capsys.readouterr().err


def test_a_fast_run_restarts_as_if_unbroken_and_only_as_a_fast_one(tmp_path, capsys):
    words = ["run", "moist_bubble", "--cells", "12,8", "--no-picture", "--out"]
    assert main([*words, str(tmp_path / "whole"), "--fast", "--end", "200"]) == 0
    assert main([*words, str(tmp_path / "parts"), "--fast", "--end", "100"]) == 0
    assert main([*words, str(tmp_path / "parts"), "--restart", "--end", "200"]) == 2
    assert "began with --fast" in capsys.readouterr().err
    assert main([*words, str(tmp_path / "parts"), "--fast", "--restart", "--end", "200"]) == 0
    assert_same_output(tmp_path / "parts", tmp_path / "whole")


def test_the_benchmark_takes_it(tmp_path):
    words = ["bench", "--fast", "--set", "arithmetic=double", "--cells", "8,8", "--steps", "1"]
    assert main([*words, "--json", str(tmp_path / "a.json")]) == 0
    (cost,) = json.loads((tmp_path / "a.json").read_text())["runs"]
    assert (cost["degree"], cost["transport"], cost["arithmetic"]) == (0, "finite_volume", "double")


def test_only_a_long_run_that_could_take_it_is_told_and_only_once(tmp_path, monkeypatch, capsys):
    short = storm()
    monkeypatch.setattr(notices, "LONG_RUN", 1.5 * 42 * short.end / short.dt)
    long = replace(short, end=2 * short.end)
    others = [short, replace(long, degree=1), replace(long, scheme=pm.Scheme(continuity="paper"))]
    for number, experiment in enumerate([*others, replace(long, scheme=FAST)]):
        run(experiment, tmp_path / str(number))
    assert "long run" not in "".join(capsys.readouterr())
    run(long, tmp_path / "long")
    run(replace(long, end=3 * long.end), tmp_path / "long", restart=True)
    assert "".join(capsys.readouterr()).count("with Scheme.fast()") == 1


def test_turning_it_off_is_refused_where_the_file_spells_it_out(tmp_path):
    (tmp_path / "a.toml").write_text(DESCRIBED + 'dt = 2\ntransport = "finite_volume"')
    with pytest.raises(InputError, match="set transport=recovered"):
        resolve(tmp_path / "a.toml", assignments=["fast=false"])
