"""arithmetic=mixed: the same answer to single precision, with exact budgets."""

import numpy as np
import pytest
from flows import advance, new_model
from open_air import budget_errors, open_mesh, stormy

import pymoist as pm


@pytest.mark.parametrize(("kind", "dt"), [("slice", 5.0), ("box", 5.0), ("box", 40.0)])
def test_it_differs_from_double_by_single_round_off_and_keeps_the_budgets(kind, dt):
    double, mixed = (stormy(open_mesh(kind), 0, dt, arithmetic=each) for each in ("double", "mixed"))
    errors = budget_errors(mixed, 4)
    assert abs(errors["dry_mass"]) < 1e-14 and abs(errors["water"]) < 1e-13
    w = advance(double, 4)["w"].values()
    assert 1e-10 < np.abs(mixed.state["w"].values() - w).max() / np.abs(w).max() < 1e-4


@pytest.mark.parametrize("layers", [3, 4, 7, 8, 9])
def test_any_number_of_layers_fits_the_wider_vectors(layers):
    mesh, bubble = pm.Mesh.box(4e3, 4e3, 4e3, (4, 5, layers), walls="y"), pm.Bubble(2.0, (2e3, 2e3, 3e3), 2e3)
    air, found = pm.DryAir(theta=lambda z: 300 + 4e-3 * z, u=10.0), []
    for arithmetic in ("double", "mixed"):
        model = new_model(mesh, 0, 10.0, air, [pm.ThetaPerturbation(bubble)], scheme=pm.Scheme(arithmetic=arithmetic))
        found.append(advance(model, 5)["theta_vd"].values())
    assert 0 < np.abs(found[0] - found[1]).max() < 1e-5


def test_resting_air_stays_at_rest():
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
    model = new_model(pm.Mesh.slice(4e3, 1e4, (4, 20)), 0, 10.0, air, scheme=pm.Scheme(arithmetic="mixed"))
    assert np.abs(advance(model, 100)["w"].values()).max() < 1e-9
