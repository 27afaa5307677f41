"""The vector of unknowns, the mass matrix and the linear operator."""

import copy
import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from flows import assert_close
from live import KINDS, assert_same_bits
from mpi4py import MPI
from operators import ISOTHERMAL, at_rest, check_tendencies, natural_sizes, random_departure, stepped, whole
from runs import storm
from scipy.linalg import expm
from snippets import ROOT

import pymoist as pm
from pymoist.model import discrete, memory

both_degrees = pytest.mark.parametrize("degree", [0, 1])
LONG = pytest.mark.long


def entries(model, name):
    unknowns = model.unknowns().assign(value=("entry", model.to_vector().array))
    return unknowns.isel(entry=unknowns.field.values == name)


def rates(model):
    """M^-1 L."""
    return np.linalg.solve(whole(model.mass_matrix()).toarray(), whole(model.linear_operator()).toarray())


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples/dispersion.py")))


@both_degrees
@pytest.mark.parametrize("kind", ["moist", "channel"])
def test_the_entries_are_the_fields_without_their_fixed_faces(kind, degree):
    model = pm.Model(at_rest(kind, degree))
    model.from_vector(model.to_vector().array + random_departure(model.unknowns()))
    fixed = {"w": np.s_[1:-1], "u" if kind == "moist" else "v": np.s_[:, 1:]}
    names = list(dict.fromkeys(model.unknowns().field.values))
    assert names == [*("uw" if kind == "moist" else "uvw"), "rho_d", "theta_vd"]
    for name in names:
        field, found = model[name][fixed.get(name, ())], entries(model, name)
        np.testing.assert_allclose(found.value, field.values.ravel(), 1e-15, 1e-15)
        for axis in field.dims:
            np.testing.assert_array_equal(found[axis], field[axis].broadcast_like(field).values.ravel())


@both_degrees
def test_open_faces_are_entries_at_their_true_heights(degree):
    model, side = pm.Model(at_rest("open", degree)), degree + 1
    for name, axis, length, count in (("u", "x", 7e3, 3 * (4 * side + 1)), ("v", "y", 5e3, 4 * (3 * side + 1))):
        found = entries(model, name)
        assert found.field.size == 2 * side**2 * count and (found[axis].min(), found[axis].max()) == (0, length)
        ground = (found.x + found.y) / 40
        levels = 3e3 * (found.z - ground) / (3e3 - ground)
        np.testing.assert_allclose(levels, np.repeat(model[name].z, side * count), 1e-12)


@both_degrees
def test_the_spheres_entries_blow_along_their_normals(degree):
    wind = {
        "u": lambda lon, lat: 10 * np.sin(np.radians(lat)) * np.cos(np.radians(lon)),
        "v": lambda lon: -10 * np.sin(np.radians(lon)),
    }
    model = pm.Model(at_rest("sphere", degree, atmosphere=replace(ISOTHERMAL, **wind)))
    for name in "uv":
        found = entries(model, name)
        expected = wind["u"](found.lon, found.lat) * found.normal_east + wind["v"](found.lon) * found.normal_north
        assert_close(found.value, expected, 0.03)


@both_degrees
@pytest.mark.parametrize("kind", KINDS)
def test_round_trips_are_exact(kind, degree):
    model = pm.Model(KINDS[kind](degree))
    model.step()
    twin, x = copy.copy(model), model.to_vector()
    model.from_vector(x)
    x.scale(2.0)  # which is the user's own
    for each in (model, twin):
        each.step()
    assert_same_bits(model, twin)
    given = model.to_vector().array + random_departure(model.unknowns())
    model.from_vector(given)
    np.testing.assert_array_equal(model.to_vector().array, given)


def test_setting_the_vector_is_setting_the_fields():
    """Between open sides with rotation, the wind outside follows both."""
    model, twin = (pm.Model(KINDS["open"](0)) for _ in range(2))
    twin["u"] = twin["u"] + 2
    model.from_vector(model.to_vector().array + 2 * (model.unknowns().field == "u"))
    for each in (model, twin):
        each.advance(6.0)
    assert_close(model["v"], twin["v"], 1e-9)


def test_a_wind_that_is_set_afterwards_starts_from_the_vector():
    model = pm.Model(at_rest("sphere", 0))
    model["v"] = lambda lat: 5 * np.cos(np.radians(lat))
    model.from_vector(model.unknowns().reference)
    model["u"] = model["u"]
    assert abs(model["v"]).max() < 1e-12


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x[1:], r"shape \(140,\), not \(139,\)"),
        (lambda x: x[:, None], "shape"),
        (lambda x: np.append(x[:-1], np.nan), "theta_vd must be finite"),
        (lambda x: np.append(-np.inf, x[1:]), "u must be finite"),
        (lambda x: np.ma.masked_equal(x, 0), "u must be finite"),
        (lambda x: x + 0j, "real numbers"),
        (lambda x: None, "real numbers"),
        (lambda x: x - 1, "rho_d must be positive"),
    ],
)
def test_a_bad_vector_is_refused_and_changes_nothing(spoil, cause):
    model = pm.Model(at_rest("slice", 0))
    x = model.to_vector().array
    with pytest.raises(pm.InputError, match=cause):
        model.from_vector(spoil(x))
    np.testing.assert_array_equal(model.to_vector().array, x)


def test_an_unlikely_vector_gets_a_notice(capsys):
    model = pm.Model(at_rest("slice", 0))
    model.from_vector(np.ones(140))
    assert "its theta_vd does not lie between" in capsys.readouterr().err


def test_the_wind_of_a_steady_mass_flux_cannot_be_set():
    scheme = pm.Scheme(water_transport="conservative")
    model = pm.Model(storm(scheme=scheme, prescribed_wind=True, physics=[], perturbations=[]))
    model.from_vector(model.to_vector())
    with pytest.raises(pm.InputError, match="to stay as they are"):
        model.from_vector(model.to_vector() * 1.01)


@both_degrees
@pytest.mark.parametrize("kind", ["slice", "ridge", "open", "mountain"])
def test_the_mass_matrix_is_symmetric_and_positive_and_gives_the_volume(kind, degree):
    model = pm.Model(at_rest(kind, degree))
    matrix, fields = model.mass_matrix(), model.unknowns().field.values
    assert matrix.getType() == "seqaij" and matrix.isSymmetric(0.0)
    np.linalg.cholesky(whole(matrix).toarray())
    volume = {"slice": 7e3 * 3e3, "ridge": 7e3 * 2.8e3, "open": 35e6 * 2.85e3, "mountain": 4 * np.pi * 16e6 * 3e3}[kind]
    for name in ("rho_d", "theta_vd"):
        assert (fields == name) @ whole(matrix) @ (1.0 * (fields == name)) == pytest.approx(volume, rel=1e-6)


def error_of_energy(degree, slope, cells):
    """The wind (x, y) / 1000 s follows the levels, so its w is the slope times (u + v) (1 - zeta / lid)."""
    ground = (lambda x, y: slope * (x + y)) if slope else None
    model = pm.Model(at_rest("open", degree, mesh=pm.Mesh.box(3e3, 2e3, 3e3, cells, open="xy", terrain=ground)))
    at = model.unknowns()
    wind = (at.x * (at.field == "u") + at.y * (at.field == "v")).values / 1e3
    points, weights = np.polynomial.legendre.leggauss(3)
    u, v = 1.5 * (1 + points[:, None]), 1 + points
    columns = (u**2 + v**2 + (slope * (u + v)) ** 2 / 3) * (3e3 - 1e3 * slope * (u + v))
    return abs(wind @ whole(model.mass_matrix()) @ wind / (1.5e6 * weights @ columns @ weights) - 1)


@both_degrees
def test_the_mass_matrix_integrates_a_wind_through_open_sides(degree):
    assert error_of_energy(degree, 0.0, (3, 3, 2)) < 1e-13
    coarse, fine = (error_of_energy(degree, 0.1, (columns, columns, 2)) for columns in (3, 6))
    assert fine < max(coarse / 3.8, 1e-13) < 2e-3  # degree 1 holds this wind exactly


@pytest.mark.parametrize(
    ("kind", "degree"),
    [
        *((kind, degree) for kind in ("slice", "moist", "ridge") for degree in (0, 1)),
        *((kind, 0) for kind in ("channel", "hill", "sphere", "mountain")),
        *(pytest.param(kind, 1, marks=LONG) for kind in ("channel", "hill", "sphere", "mountain")),
    ],
)
def test_the_operator_gives_the_tendencies_of_the_step(kind, degree):
    check_tendencies(kind, degree, MPI.COMM_SELF)


def test_the_papers_transport_has_the_same_operator():
    check_tendencies("ridge", 0, MPI.COMM_SELF, continuity="paper")


@both_degrees
def test_a_small_departure_follows_the_exponential(degree):
    model = pm.Model(at_rest("moist", degree, dt=0.05))
    at = model.unknowns()
    departure = 1e-3 * (np.sin(np.pi * at.z / 3e3) * np.cos(np.pi * at.x / 7e3) * (at.field == "w")).values
    expected, sizes = expm(5 * rates(model)) @ departure, natural_sizes(at)
    assert_close(stepped(model, departure, 100) / sizes, expected / sizes, 1e-3)


@both_degrees
def test_the_operator_is_exact_to_round_off(degree):
    """The pressure gradient goes as rho_d^0.4 theta_vd^1.4, and no wind changes the dry mass."""
    model = pm.Model(at_rest("ridge", degree, sponge=None))
    at, operator = model.unknowns(), whole(model.linear_operator())
    of_rho, of_theta = (operator @ (at.reference * (at.field == name)).values for name in ("rho_d", "theta_vd"))
    assert abs(0.4 * of_theta - 1.4 * of_rho).max() < 1e-11 * (abs(operator) @ at.reference.values).max()
    rows = operator.toarray()[at.field == "rho_d"]
    assert abs(rows.sum(axis=0)).max() < 1e-14 * abs(rows).max()


def test_the_operator_depends_on_neither_the_step_nor_the_state_and_disturbs_no_run(capsys):
    model, twin, other = (pm.Model(storm(dt=dt)) for dt in (2.0, 2.0, 0.5))
    for each in (model, twin):
        each.step()
    assert (whole(model.linear_operator()) != whole(other.linear_operator())).nnz == 0
    assert "leaves out the reference's wind; the processes (" in capsys.readouterr().err
    model.mass_matrix()
    for each in (model, twin):
        each.step()
    assert_same_bits(model, twin)


def test_water_that_varies_gets_a_notice_and_uniform_water_none(capsys):
    pm.Model(at_rest("moist", 0)).linear_operator()
    assert "leaves out" not in capsys.readouterr().err
    pm.Model(at_rest("slice", 0, atmosphere=pm.HumidAir(theta=300.0, relative_humidity=0.5))).linear_operator()
    assert "water, which is held fixed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "changes", "cause"), [("open", {}, "open sides"), ("slice", {"prescribed_wind": True}, "prescribed wind")]
)
def test_what_has_no_operator_is_refused(kind, changes, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(at_rest(kind, 0, **changes)).linear_operator()


def test_matrices_that_would_not_fit_are_refused(monkeypatch):
    model = pm.Model(at_rest("slice", 0))
    monkeypatch.setattr(memory, "available", lambda: 1e4)
    for method in (model.mass_matrix, model.linear_operator):
        with pytest.raises(pm.InputError, match="GB of memory"):
            method()


def test_a_larger_mesh_takes_no_more_probes(monkeypatch):
    counts, call = [], discrete.LinearMap.__call__
    monkeypatch.setattr(discrete.LinearMap, "__call__", lambda *given: (call(*given), counts.append(given[1].size)))
    for cells in ((6, 6), (60, 30)):
        pm.Model(at_rest("slice", 0, mesh=pm.Mesh.slice(7e3, 3e3, cells))).linear_operator()
    assert np.unique(counts, return_counts=True)[1].tolist() == [36, 36]


@both_degrees
def test_the_frequencies_converge_at_second_and_at_fourth_order(example, degree):
    coarse, fine = (abs(example.errors(degree, layers)) for layers in (16, 32))
    assert np.log2(coarse / fine).min() > (1.95, 3.9)[degree] and fine.max() < (1.5e-3, 2e-6)[degree]


@both_degrees
def test_nothing_grows_in_wide_cells(degree):
    mesh = pm.Mesh.slice(32e3, 10e3, (8 >> degree, 10 >> degree))
    assert np.linalg.eigvals(rates(pm.Model(at_rest("slice", degree, mesh=mesh)))).real.max() < 1e-10


@LONG
def test_the_example_draws_its_picture_and_finds_the_growth_that_the_manual_gives(example, tmp_path):
    example.draw(tmp_path / "dispersion.png")
    assert (tmp_path / "dispersion.png").stat().st_size > 20_000
    assert [example.fastest_growth(degree, 10)[0] for degree in (0, 1)] == pytest.approx([4.1e-4, 1.6e-5], rel=0.05)
