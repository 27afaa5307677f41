"""Processes that act on the state at the end of each step.

A process is a description with a `name`, the water `species` that it needs, and `bind(state, reference, dt)`, which
returns a function that advances that state's owned columns by dt. Importing this package starts no MPI.
"""

from pymoist.physics.custom import Process
from pymoist.physics.diffusion import Diffusion, Smagorinsky
from pymoist.physics.environment.ground import BulkFluxes, NoSlip, SurfaceDrag, SurfaceFluxes
from pymoist.physics.environment.large_scale import Nudging, Subsidence, Tendency
from pymoist.physics.environment.radiation import Cooling, LongWave
from pymoist.physics.ice import Ice
from pymoist.physics.microphysics import (
    Accretion,
    AutoAccumulation,
    Condensation,
    RainEvaporation,
    Sedimentation,
    warm_rain,
)

__all__ = [
    "Accretion",
    "AutoAccumulation",
    "BulkFluxes",
    "Condensation",
    "Cooling",
    "Diffusion",
    "Ice",
    "LongWave",
    "NoSlip",
    "Nudging",
    "Process",
    "RainEvaporation",
    "Sedimentation",
    "Smagorinsky",
    "Subsidence",
    "SurfaceDrag",
    "SurfaceFluxes",
    "Tendency",
    "warm_rain",
]
