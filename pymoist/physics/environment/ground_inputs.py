"""The settings of the ground's processes.

Each is a number, a table of [time, value] rows, or a function or a DataArray of x, y and time; on the sphere, of
lon, lat and time. Fluxes are upward, and for each square metre of the map.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.quantity import Quantity
from pymoist.physics.contract import BaseProcess
from pymoist.physics.prescribed import Prescribed

if TYPE_CHECKING:
    from pymoist.spaces import State

SEA = "sea"  # a roughness that follows from the stress
GUSTINESS = Quantity("the gustiness", 0, 50, "m/s")
_setting = partial(Quantity, along="time")
SETTINGS = {
    "sensible": _setting("the sensible heat flux", -5e3, 1e5, "W/m2"),
    "latent": _setting("the latent heat flux", -5e3, 1e4, "W/m2"),
    "theta_flux": _setting("theta_flux", -100, 100, "K m/s", earth=(-5, 5)),
    "vapour_flux": _setting("vapour_flux", -4e-3, 4e-3, "kg/kg m/s"),
    "temperature": _setting("the ground's temperature", 50, 2000, "K", earth=(150, 350)),
    "theta": _setting("the ground's potential temperature", 50, 2e4, "K", earth=(150, 450)),
    "wetness": _setting("the ground's wetness", 0, 1),
    "roughness": _setting("the roughness length", 1e-6, 100, "m"),
    "heat_roughness": _setting("the roughness length for heat", 1e-12, 100, "m"),
    "coefficient": _setting("the coefficient of exchange with the ground", 0, 0.2),
    "friction_velocity": _setting("the friction velocity", 0, 10, "m/s"),
    "albedo": _setting("the albedo", 0, 1),
    "depth": _setting("the slab's depth", 1e-3, 1e5, "m"),
    "heat_transport": _setting("the ocean's heat transport", -5e3, 5e3, "W/m2"),
    "heat_capacity": _setting("the land's heat capacity", 1e3, 1e12, "J/(m2 K)"),
    "where": _setting("the land's share of the ground", 0, 1),
}


def given_to(process: object) -> dict[str, Any]:
    return {name: value for name, value in vars(process).items() if name in SETTINGS and value is not None}


def is_sea(process: object, name: str = "roughness") -> bool:
    value = getattr(process, name)
    return name == "roughness" and hasattr(process, "charnock") and isinstance(value, str) and value == SEA


def check(process: BaseProcess, label: str, *choices: tuple[str, ...], needed: bool = True) -> None:
    """Check each setting, and that no more than one of each group of choices is given."""
    given = given_to(process)
    for name in given:
        if not is_sea(process, name) and name not in process._accepted:
            process._accept(name, SETTINGS[name])
    for group in choices:
        if len(given.keys() & group) not in (needed, 1):
            raise InputError(f"{label} {'exactly' if needed else 'at most'} one of {', '.join(group)}")


def boundary_values(process: object, state: State, depths: np.ndarray) -> Prescribed:
    """Collective: the settings by name, as numbers or (column, line)."""
    thinnest = min(state.domain.comm.allgather(depths[..., 0].min()))
    quantities = {}
    for name in ("roughness", "heat_roughness"):  # the logarithmic law needs air well above them
        label = f"{SETTINGS[name].name}, under this lowest layer,"
        quantities[name] = replace(SETTINGS[name], name=label, high=thinnest / 4)
    given = {name: value for name, value in given_to(process).items() if not is_sea(process, name)}
    return on_ground(state, quantities, **given)


def on_ground(state: State, narrower: dict[str, Quantity] | None = None, /, **given: Any) -> Prescribed:
    """Collective: the same for any of `SETTINGS`."""
    quantities = {name: each.on(state.domain.mesh) for name, each in SETTINGS.items()} | (narrower or {})
    ground, places = state.domain.surface, state.domain.surface.places()
    given |= {name: np.array(rows, float) for name, rows in given.items() if np.ndim(rows)}

    def on_lines(name: str, time: float) -> Any:
        values = quantities[name].evaluate(given[name], places, time)
        if values.size == 1:
            return values.item()
        field = ground.field()
        field.assign(values)
        return field.data[: state.domain.owned, :, 0]

    def evaluate(time: float) -> dict[str, Any]:
        return {name: on_lines(name, time) for name in given}

    for name, value in given.items():
        quantities[name].check(value)
    return Prescribed(state, given.values(), evaluate, tables_vary=True)
