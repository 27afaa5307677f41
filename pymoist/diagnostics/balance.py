"""The energy balance of a run that has radiation, or a surface with a state."""

from collections.abc import Mapping

from pymoist.constants import C_PL, T_REF
from pymoist.diagnostics.measures import ground_areas
from pymoist.experiment.fields import EVAPORATION, RAIN
from pymoist.spaces import State
from pymoist.timing import timers

FLOWS = ("top", "surface", "carried")


def energy_totals(state: State, row: Mapping[str, float]) -> dict[str, float]:
    """Collective: from the budgets and the accounts, the FLOWS so far and the air's energy in J; and the ground's area.

    The air's energy is counted from liquid water at the freezing point, and with what has left through open sides.
    """
    if "top_energy" not in row:
        return {}
    domain = state.domain
    areas = ground_areas(domain)[: domain.owned]
    signs = {field.name: sign for field, sign in ((RAIN, 1), (EVAPORATION, -1)) if field.name in state}
    fallen = sum(sign * (state[name].data[: domain.owned] * areas).sum() for name, sign in signs.items())
    fallen, area = map(sum, zip(*domain.comm.allgather((float(fallen), float(areas.sum()))), strict=True))
    timers.reduced()
    water = row["water"] + row.get("water_source", 0.0) - fallen
    flows = {name: row[f"{name}_energy"] for name in FLOWS}
    return flows | {"stored": row["energy"] - C_PL * T_REF * water, "area": area}


def gains(now: Mapping[str, float], first: Mapping[str, float]) -> dict[str, float]:
    """In J, between two of those. The `air` is given what the FLOWS leave it, and what it has not stored is `lost`."""
    found = {name: now[name] - first[name] for name in (*FLOWS, "stored")}
    air = found["top"] - found["surface"] - found["carried"]
    return found | {"air": air, "lost": air - found["stored"]}
