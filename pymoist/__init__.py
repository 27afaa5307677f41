"""A parallel compatible finite element model of the moist compressible atmosphere.

The names in `__all__` are the public interface. Each is imported when first used, so importing pymoist starts no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymoist import constants as constants
    from pymoist import thermodynamics as thermodynamics
    from pymoist.balance import Atmosphere as Atmosphere
    from pymoist.balance import Bubble as Bubble
    from pymoist.balance import DryAir as DryAir
    from pymoist.balance import HumidAir as HumidAir
    from pymoist.balance import HumidityPerturbation as HumidityPerturbation
    from pymoist.balance import MoistAir as MoistAir
    from pymoist.balance import Noise as Noise
    from pymoist.balance import Perturbation as Perturbation
    from pymoist.balance import SaturatedAir as SaturatedAir
    from pymoist.balance import StreamFunction as StreamFunction
    from pymoist.balance import TemperaturePerturbation as TemperaturePerturbation
    from pymoist.balance import ThetaEPerturbation as ThetaEPerturbation
    from pymoist.balance import ThetaPerturbation as ThetaPerturbation
    from pymoist.balance import WindPerturbation as WindPerturbation
    from pymoist.balance import interpolated as interpolated
    from pymoist.driver.api import run as run
    from pymoist.driver.experiment import Callback as Callback
    from pymoist.driver.experiment import Diagnostic as Diagnostic
    from pymoist.driver.experiment import Experiment as Experiment
    from pymoist.driver.result import Result as Result
    from pymoist.driver.result import Stopped as Stopped
    from pymoist.driver.snapshot import Snapshot as Snapshot
    from pymoist.dynamics import Coriolis as Coriolis
    from pymoist.dynamics import Sponge as Sponge
    from pymoist.errors import InputError as InputError
    from pymoist.errors import RunError as RunError
    from pymoist.inputs.sounding import Sounding as Sounding
    from pymoist.inputs.sounding import read_sounding as read_sounding
    from pymoist.mesh import Mesh as Mesh
    from pymoist.mesh import stretched as stretched
    from pymoist.physics import Accretion as Accretion
    from pymoist.physics import AutoAccumulation as AutoAccumulation
    from pymoist.physics import Condensation as Condensation
    from pymoist.physics import Diffusion as Diffusion
    from pymoist.physics import Process as Process
    from pymoist.physics import RainEvaporation as RainEvaporation
    from pymoist.physics import Sedimentation as Sedimentation
    from pymoist.physics import Smagorinsky as Smagorinsky
    from pymoist.physics import warm_rain as warm_rain
    from pymoist.scheme import Scheme as Scheme

    __version__: str

_SUBMODULES = ("constants", "thermodynamics")
_EXPORTS = {
    "balance": (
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
        "interpolated",
    ),
    "driver.api": ("run",),
    "driver.experiment": ("Callback", "Diagnostic", "Experiment"),
    "driver.result": ("Result", "Stopped"),
    "driver.snapshot": ("Snapshot",),
    "dynamics": ("Coriolis", "Sponge"),
    "errors": ("InputError", "RunError"),
    "inputs.sounding": ("Sounding", "read_sounding"),
    "mesh": ("Mesh", "stretched"),
    "physics": (
        "Accretion",
        "AutoAccumulation",
        "Condensation",
        "Diffusion",
        "Process",
        "RainEvaporation",
        "Sedimentation",
        "Smagorinsky",
        "warm_rain",
    ),
    "scheme": ("Scheme",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:  # hidden, so that a type checker still reports a mistyped name
    __all__ = sorted([*_HOMES, *_SUBMODULES])

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            value = getattr(importlib.import_module(f"pymoist.{_HOMES[name]}"), name)
        elif name in _SUBMODULES:
            value = importlib.import_module(f"pymoist.{name}")
        elif name == "__version__":
            value = importlib.import_module("importlib.metadata").version("pymoist")
        else:
            from pymoist.errors import nearest

            raise AttributeError(f"module 'pymoist' has no attribute {name!r}{nearest(name, __all__)}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
