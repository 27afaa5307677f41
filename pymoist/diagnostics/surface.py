"""The pressure on the ground."""

from pymoist.spaces import Field, State, transfer


def surface_pressure(state: State) -> Field:
    """In Pa: the pressure that holds the lowest cell in hydrostatic balance, in the model's own weak form."""
    domain = state.domain
    exner, field = domain.theta.field().data, domain.surface.field()
    transfer.exner_at_nodes(exner, state, paper=False)
    field.data[: domain.owned, :, 0] = domain.gas.pressure(exner[: domain.owned, :: domain.degree + 1, 0])
    return field
