"""Processes that act on the state at the end of each step.

`contract.py` says what a process is. Importing this package starts no MPI.
"""

from pymoist.physics.diffusion import Diffusion
from pymoist.physics.environment.ground import BulkFluxes, NoSlip, SurfaceDrag, SurfaceFluxes
from pymoist.physics.environment.large_scale import Nudging, Subsidence, Tendency
from pymoist.physics.environment.radiation import Cooling, LongWave
from pymoist.physics.environment.surface_layer import SurfaceLayer
from pymoist.physics.ice import Ice
from pymoist.physics.microphysics import (
    Accretion,
    AutoAccumulation,
    Condensation,
    RainEvaporation,
    Sedimentation,
    warm_rain,
)
from pymoist.physics.mixing.closures import TKE, Smagorinsky
from pymoist.physics.user.process import Process

__all__ = [
    "TKE",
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
    "SurfaceLayer",
    "Tendency",
    "warm_rain",
]
