"""The sweep in one pass, against the separate blocks of the hybridised system."""

import pytest
from curved import globe, hilly, massif
from linear_system import mesh_of, sweep_misfit


@pytest.mark.parametrize(
    "mesh",
    [hilly((19, 9)), hilly((5, 4, 8), "y"), mesh_of((1, 3, 3)), mesh_of((2, 1), "x"), globe(3, terrain=massif)],
    ids=["slice", "channel", "one wide", "walls", "sphere"],
)
def test_a_fused_sweep_is_that_of_the_blocks(mesh):
    assert sweep_misfit(mesh) < 1e-13
