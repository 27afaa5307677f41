"""Initial states: an atmosphere in discrete hydrostatic balance, and the perturbations added to it."""

from pymoist.balance.atmospheres import Atmosphere, DryAir, HumidAir, MoistAir, SaturatedAir
from pymoist.balance.initial import initial_state
from pymoist.balance.perturbations import (
    HumidityPerturbation,
    Perturbation,
    TemperaturePerturbation,
    ThetaEPerturbation,
    ThetaPerturbation,
)
from pymoist.balance.shapes import Bubble, Noise, interpolated
from pymoist.balance.winds import StreamFunction, WindPerturbation

__all__ = [
    "Atmosphere",
    "Bubble",
    "DryAir",
    "HumidAir",
    "HumidityPerturbation",
    "MoistAir",
    "Noise",
    "Perturbation",
    "SaturatedAir",
    "StreamFunction",
    "TemperaturePerturbation",
    "ThetaEPerturbation",
    "ThetaPerturbation",
    "WindPerturbation",
    "initial_state",
    "interpolated",
]
