"""The built-in cases: what they start from, that they run, and that balanced air stays as it is."""

import ast
import inspect
from dataclasses import replace
from pathlib import Path

import dephy_files
import driving
import numpy as np
import pytest
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.diagnostics import ground_areas

SOUNDING = Path(__file__).parents[2] / "examples" / "afternoon_sounding.txt"
SMALL = {
    "moist_bubble": {"cells": (16, 10)},
    "dry_bubble": {"cells": (16, 10)},
    "gravity_wave": {"cells": (30, 5)},
    "rain_bubble": {"cells": (18, 12)},
    "moist_bubble_3d": {"cells": (6, 6, 8)},
    "baroclinic_wave": {"cells": (20, 6, 8)},
    "solid_body_rotation": {"cells": (16, 16)},
    "density_current": {"cells": (32, 8)},
    "squall_line": {"cells": (40, 12)},
    "supercell": {"cells": (6, 6, 12), "side": 30e3},
    "bomex": {"cells": (6, 6, 12)},
    "rico": {"cells": (4, 4, 12)},
    "convective_layer": {"cells": (4, 4, 8)},
    "gabls1": {"cells": (4, 4, 8), "closure": "smagorinsky"},
    "dycoms": {"cells": (4, 4, 16)},
    "arm": {"cells": (4, 4, 12)},
    "dephy": {"cells": (4, 4, 8), "file": dephy_files.example()},
    "rcemip": {"cells": (2, 2, 16)},
    "sounding": {"cells": (10, 10), "file": SOUNDING, "height": 12e3, "amplitude": 1.0},
    "mountain_wave": {"cells": (24, 12)},
    "schaer_mountain": {"cells": (50, 12)},
    "orographic_rain": {"cells": (10, 6, 8)},
    "global_baroclinic_wave": {"cells": (3, 8)},
    "global_moist_wave": {"cells": (3, 8)},
    "global_gravity_wave": {"cells": (4, 4)},
    "held_suarez": {"cells": (3, 8)},
    "aquaplanet": {"cells": (3, 8)},
    "tropical_cyclone": {"cells": (3, 8)},
    "forecast": {"cells": (3, 8), "file": driving.example()},
}
BOXES = [(name, {**SMALL[name], "cells": (30 if name == "squall_line" else 8, 7, 10)}) for name in SMALL]
BOXES = [case for case in BOXES if case[0] in ("dry_bubble", "rain_bubble", "squall_line", "sounding")]

degrees = pytest.mark.parametrize("degree", [0, 1])


def start(experiment):
    return pm.Model(experiment, MPI.COMM_SELF)._stepper


def dry_mass(state):
    geometry, space = state.domain.geometry, state.domain.rho
    volumes = space.spread(geometry.areas[..., None] * geometry.depths(space.across)) / state.domain.nodes
    return (state["rho_d"].values() * volumes).sum()


def largest_w(model, steps):
    largest = 0.0
    for _ in range(steps):
        model.step()
        largest = max(largest, np.abs(model.state["w"].values()).max())
    return largest


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_short_and_uses_the_public_interface_alone(name):
    source = Path(inspect.getfile(CASES[name])).read_text()
    assert len(source.splitlines()) < (100 if "baroclinic" in name or name == "supercell" else 60)
    assert "from pymoist" not in source and "import pymoist." not in source
    nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    used = {node.attr for node in nodes if getattr(node.value, "id", "") == "pm"}
    assert "Experiment" in used and used <= set(pm.__all__)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("cells", [(8,), (8, 8, 8, 8)])
def test_a_wrong_number_of_cell_counts_is_refused(name, cells):
    with pytest.raises(pm.InputError, match="cell counts"):
        CASES[name](**{**SMALL[name], "cells": cells})


@degrees
@pytest.mark.parametrize("name, settings", [*((name, SMALL[name]) for name in CASES), *BOXES])
def test_a_case_runs_and_keeps_its_dry_mass(name, settings, degree):
    model = start(CASES[name](degree=degree, **settings))
    first = model.state.copy()
    for _ in range(3):
        model.step()
    assert all(np.isfinite(field.values()).all() for field in model.state.values())
    moving = "tracer" if "tracer" in first else "w"
    assert np.abs(model.state[moving].values() - first[moving].values()).max() > 1e-7
    left = (model.state["outflow_air"].data * ground_areas(first.domain)).sum() if first.domain.edges else 0
    assert dry_mass(model.state) + left == pytest.approx(dry_mass(first), rel=1e-13)


@degrees
@pytest.mark.parametrize(
    "name, settings",
    [
        ("moist_bubble", {"cells": (3, 20)}),
        ("dry_bubble", {"cells": (3, 20)}),
        ("moist_bubble_3d", {"cells": (2, 3, 10), "stretch": 4.0}),
        ("gravity_wave", {"cells": (3, 10), "stretch": 3.0}),
        ("rain_bubble", {"cells": (3, 20)}),
        ("squall_line", {"cells": (3, 20)}),
        ("sounding", {"cells": (3, 2, 15), "file": SOUNDING, "height": 12e3, "stretch": 5.0}),
    ],
)
@pytest.mark.long
def test_without_its_perturbation_the_air_stays_at_rest(name, settings, degree):
    experiment = replace(CASES[name](degree=degree, **settings), perturbations=())
    assert largest_w(start(experiment), steps=100) < 1e-7


@degrees
def test_a_sounding_gives_back_its_profiles(degree, tmp_path):
    file = tmp_path / "input_sounding"
    file.write_text("990 298 12\n0 298 12 1 -2\n700 299 9 1.7 -0.6\n3100 311 0 4.1 4.2\n9000 335 0 10 16\n")
    state = start(CASES["sounding"](degree=degree, cells=(2, 2, 17), file=file, height=8e3)).state
    levels, z = [0, 700, 3100, 9000], state.domain.theta.coordinates()[-1]
    r_v = state["r_v"].values()
    theta_d = state["theta_vd"].values() / pm.thermodynamics.virtual_factor(r_v)
    assert np.abs(theta_d - np.interp(z, levels, [298, 299, 311, 335])).max() < 1e-11
    assert np.abs(r_v - np.interp(z, levels, [0.012, 0.009, 0, 0])).max() < 1e-16
    z = state.domain.rho.coordinates()[-1]
    assert np.abs(state["u"].values() - (1 + z / 1e3)).max() < 1e-12
    assert np.abs(state["v"].values() - (z / 500 - 2)).max() < 1e-12
    exner = pm.thermodynamics.exner(state["rho_d"].values()[0], state["theta_vd"].values()[0])
    assert pm.thermodynamics.pressure(exner) == pytest.approx(99e3 * np.exp(-z[0, 0, 0] / 8.7e3), rel=2e-3)


@pytest.mark.parametrize("beta", [0.0, 1.619e-11])
@degrees
def test_the_untriggered_jet_stays_uniform_and_steady_to_second_order(degree, beta):
    def departure(rows):
        experiment = CASES["baroclinic_wave"](degree=degree, cells=(3, rows, rows), amplitude=0.0, beta=beta)
        model = start(replace(experiment, dt=600.0))
        jet, squares = model.state["u"].values(), []
        for _ in range(18):
            model.step()
            u, v = model.state["u"].values(), model.state["v"].values()
            squares.append(np.mean((u - jet) ** 2 + v**2))
        assert np.ptp(u, axis=-1).max() < 1e-11 * jet.max()
        return np.sqrt(np.mean(squares))

    coarse, fine = departure(12), departure(24)
    assert fine < 0.1
    assert np.log2(coarse / fine) > 1.9


@degrees
def test_the_rotation_is_solid_where_the_shapes_are(degree):
    state = start(CASES["solid_body_rotation"](degree=degree, cells=(40, 40))).state
    for name in "uw":
        x, z = state[name].space.coordinates()
        exact = 2 * np.pi * (0.5 - z if name == "u" else x - 0.5)
        assert np.abs(state[name].values() - exact)[np.hypot(x - 0.5, z - 0.5) < 0.47].max() < 1e-12
    x, z = state.domain.theta.coordinates()
    tracer = state["tracer"].values()
    assert (tracer.min(), tracer.max()) == (0, 1)
    assert not tracer[np.hypot(x - 0.5, z - 0.5) > 0.401].any()


def test_the_moist_wave_offers_dcmip_s_fall_speed():
    for settings, speed in (({}, "spectrum"), ({"fall_speed": "kessler"}, "kessler")):
        assert CASES["global_moist_wave"](cells=(2, 4), **settings).physics == pm.warm_rain(speed)
