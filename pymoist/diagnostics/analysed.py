"""What is derived at the output points, for analysis. Ghosts must be fresh."""

import numpy as np

from pymoist.diagnostics.measures import Diagnostics
from pymoist.particles import FAINTEST, PRECIPITATION
from pymoist.spaces import State

ANALYSED = ("theta_d", "relative_humidity", "reflectivity", "rain_rate")


def available(state: State) -> tuple[str, ...]:
    """Those of ANALYSED that have a meaning with this state's water."""
    return ANALYSED[: 4 if "r_r" in state.species else 2 if state.species else 1]


def theta_d(state: State) -> np.ndarray:
    r_v = state["r_v"].sample() if state.species else 0.0
    return np.asarray(state["theta_vd"].sample() / state.domain.gas.virtual_factor(r_v))


def relative_humidity(diagnostics: Diagnostics) -> np.ndarray:
    """Over water. It is found at the nodes, where cloud is saturated."""
    fields, humidity = diagnostics.fields(), diagnostics.domain.theta.field()
    humidity.assign(diagnostics.domain.gas.relative_humidity(*(fields[name].values() for name in ("T", "p", "r_v"))))
    return humidity.sample()


def reflectivity(state: State) -> np.ndarray:
    """In dBZ, of dry snow and graupel and of rain. Warm rain is given the spectrum that it has with ice."""
    rho_d = state["rho_d"].sample()
    echo = sum(kind.echo(rho_d * state[name].sample()) for name, kind in PRECIPITATION.items() if name in state.species)
    return np.asarray(10 * np.log10(np.maximum(echo, 10 ** (FAINTEST / 10))))
