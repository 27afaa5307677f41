"""Input that is allowed but doubtful gets a notice, and input beyond the limits a refusal."""

import re
from dataclasses import replace

import pytest
from runs import run, storm
from snippets import ROOT

import pymoist as pm
from pymoist import errors
from pymoist.inputs.resolve import resolve
from pymoist.model import memory

BETA = {"coriolis": pm.Coriolis(1e-4, 2e-11)}
SOAKED = pm.MoistAir(theta=290, vapour=[[0, 0.015], [3e3, 0]])  # by hand: 139% at 1 km, and 85% at 2.5 km
CASE = 'cells = [8, 4]\ndt = 1\nend = 1\n[mesh]\nsize = [4e3, 2e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'


def warm(centre, radius, amplitude=1.0):
    return {"perturbations": [pm.ThetaPerturbation(pm.Bubble(amplitude, centre, radius))]}


def box(walls):
    return {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, 3), walls=walls)}


@pytest.mark.parametrize(
    "changes, notice",
    [
        ({}, None),
        (BETA | box(""), "with beta f jumps by 1e-07 /s"),
        (BETA | box("y"), None),
        ({"coriolis": pm.Coriolis(1e-4)} | box(""), None),
        ({"atmosphere": pm.DryAir(theta=300, v=lambda z: z / 1e3)}, "v is dropped"),
        ({"atmosphere": pm.DryAir(theta=300, v=lambda y, z: y)}, "v is dropped"),
        ({"atmosphere": pm.DryAir(theta=300, v=lambda z: 0 * z)}, None),
        ({"atmosphere": pm.DryAir(theta=300, v=2)} | box(""), None),
        ({"atmosphere": SOAKED}, r"supersaturated between 0 and 2000 m.* 13[89]\.\d%, so cloud forms"),
        ({"atmosphere": SOAKED, "physics": []}, "supersaturated.*%$"),
        ({"atmosphere": pm.MoistAir(theta=300, vapour=1e-3)}, None),
        (warm((3e3, 1e3), 400), "perturbation 1 changes nothing: it falls between the points"),
        (warm((3.5e3, 1e3), 400), None),
        (warm((3.5e3, 1e3), 1), "far smaller than a cell; is it in km"),
        (warm((30e3, 1e3), 1e3), "changes nothing: .*outside the domain"),
        (warm((3, 1), 1, amplitude=0), None),
        ({"tracers": {"dust": pm.Noise(1, top=2)}}, "noise of the tracer dust ends at 2 m.*in km"),
        ({"sponge": pm.Sponge(1, 0.1)}, "sponge's depth of 1 m.*in km"),
    ],
)
def test_a_notice_is_given_where_it_is_due_and_only_there(changes, notice, tmp_path, capsys):
    run(storm(end=0, **changes), tmp_path)
    notices = [line for line in capsys.readouterr().err.splitlines() if line.startswith("note: ")]
    assert len(notices) == (notice is not None) and all(re.search(notice, line) for line in notices), notices


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("cells", [(7, 6), (4, 3, 3)])
def test_a_bubble_in_km_is_refused_wherever_it_stands(degree, cells, tmp_path):
    bubble = pm.Bubble(1.0, centre=(3.5, 1.0), radius=1.5)
    for changes in (
        warm((3.5, 1), 1.5),
        {"perturbations": [pm.WindPerturbation(w=bubble)]},
        {"tracers": {"a": bubble}},
    ):
        with pytest.raises(pm.InputError, match="changes nothing.*is it in km"):
            run(storm(degree, cells, **changes), tmp_path)


def test_a_sounding_100_m_deep_runs_under_its_own_height(tmp_path):
    (tmp_path / "air").write_text("1000 280 0\n0 280 0 5 0\n100 280.3 0 5 0")
    settings = [f"file={tmp_path / 'air'}", "cells=8,4", "end=10"]
    with pytest.raises(pm.InputError, match="set height=100 or less"):
        resolve("sounding", assignments=[*settings, "height=200"])
    summary = run(resolve("sounding", assignments=settings), tmp_path / "out").summary
    assert summary["extrema"]["u"] == pytest.approx([5, 5])


@pytest.mark.parametrize(
    "name, things, make",
    [
        ("perturbations", "perturbations", lambda n: [pm.ThetaPerturbation(0.0)] * n),
        ("physics", "processes", lambda n: [pm.Condensation()] * n),
        ("tracers", "tracers", lambda n: {f"t{i}": 0.0 for i in range(n)}),
        ("diagnostics", "diagnostics", lambda n: [pm.Diagnostic(f"d{i}", abs) for i in range(n)]),
        ("callbacks", "callbacks", lambda n: [pm.Callback(print, 1)] * n),
        ("atmosphere", "rows or values", lambda n: pm.DryAir(theta=[[z, 300] for z in range(n)])),
    ],
)
def test_a_limit_is_the_most_that_is_taken(name, things, make):
    most = errors.LIMITS[things]
    storm(**{name: make(most)})
    with pytest.raises(pm.InputError, match=f"has {most + 1:,} {things}, but the limit is {most:,}$"):
        storm(**{name: make(most + 1)})


@pytest.mark.parametrize(
    "extra, cells, message",
    [
        ("[[tracers]]\n" * 5000, None, "5,000 tracers"),
        ("[[physics]]\n" * 5000, None, "5,000 processes"),
        (f"u = [{'[],' * 20_001}]", None, r"u under \[atmosphere\] has 20,001 rows"),
        (f"u = [{'1,' * 10**6}]", None, "commas"),
        ("", "1,1000000", "10,000 along z, not 1000000"),
        ("", "100001,1", "100,000 along x or y"),
    ],
    ids=range(6),
)
def test_an_oversized_case_file_is_refused_before_its_parts_are_read(extra, cells, message, tmp_path):
    (tmp_path / "case.toml").write_text(CASE + extra)
    with pytest.raises(pm.InputError, match=message):
        resolve(tmp_path / "case.toml", cells=cells)


def test_the_manual_states_each_limit():
    section = (ROOT / "docs/reference/case-files.md").read_text(encoding="utf-8").split("## Limits")[1]
    for things, most in errors.LIMITS.items():
        assert f"{most:,} {things}" in section
    assert f"{errors.MOST_CELLS_ALONG:,} cells" in section and f"{errors.MOST_LAYERS:,} layers" in section


def test_the_memory_estimate_counts_tracers_and_thin_grids():
    experiment = storm(cells=(1000, 100))
    crowded = replace(experiment, tracers={f"t{i}": 0.0 for i in range(300)})
    assert memory.estimate(crowded) > 300 * 3 * 8 * 1000 * 100, "the state, its copy and the reference"
    assert memory.estimate(storm(cells=(100_000, 1))) > 2 * memory.estimate(experiment)
