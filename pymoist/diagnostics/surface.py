"""The pressure on the ground, and what the ground passes to the air."""

import numpy as np

from pymoist.spaces import Field, State, transfer


def surface_pressure(state: State) -> Field:
    """In Pa: the pressure that holds the lowest cell in hydrostatic balance, in the model's own weak form."""
    domain = state.domain
    exner, field = domain.theta.field().data, domain.surface.field()
    transfer.exner_at_nodes(exner, state, paper=False)
    field.data[: domain.owned, :, 0] = domain.gas.pressure(exner[: domain.owned, :: domain.degree + 1, 0])
    return field


def surface_value(state: State, name: str) -> Field | None:
    """One of the variables of `KEPT` in the last step, as a new field; None if no process of the run gives it."""
    if name not in state.applied:
        return None
    kept = state.applied[name]
    return Field(kept.space, np.sqrt(kept.data) if name == "friction_velocity" else kept.data.copy())
