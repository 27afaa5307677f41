"""Processes that act on the state at the end of each step.

`contract.py` says what a process is. Importing this package starts no MPI.
"""

from pymoist.physics.column.boundary_layer import BoundaryLayer
from pymoist.physics.column.rain import BettsMiller, LargeScaleRain
from pymoist.physics.diffusion import Diffusion
from pymoist.physics.environment.ground import BulkFluxes, NoSlip, SurfaceDrag, SurfaceFluxes
from pymoist.physics.environment.large_scale import Nudging, Subsidence, Tendency
from pymoist.physics.environment.radiation import Cooling, LongWave
from pymoist.physics.environment.surface import Land, SlabOcean
from pymoist.physics.environment.surface_layer import SurfaceLayer
from pymoist.physics.environment.trigger import UpdraughtNudging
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
from pymoist.physics.radiation.grey import GreyRadiation
from pymoist.physics.radiation.rrtmg import Radiation
from pymoist.physics.radiation.sun import Sun
from pymoist.physics.two_moment import TwoMoment
from pymoist.physics.user.process import Process

__all__ = [
    "TKE",
    "Accretion",
    "AutoAccumulation",
    "BettsMiller",
    "BoundaryLayer",
    "BulkFluxes",
    "Condensation",
    "Cooling",
    "Diffusion",
    "GreyRadiation",
    "Ice",
    "Land",
    "LargeScaleRain",
    "LongWave",
    "NoSlip",
    "Nudging",
    "Process",
    "Radiation",
    "RainEvaporation",
    "Sedimentation",
    "SlabOcean",
    "Smagorinsky",
    "Subsidence",
    "Sun",
    "SurfaceDrag",
    "SurfaceFluxes",
    "SurfaceLayer",
    "Tendency",
    "TwoMoment",
    "UpdraughtNudging",
    "warm_rain",
]
