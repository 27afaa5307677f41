"""A parallel compatible finite element model of the moist compressible atmosphere.

The names in `__all__` are the public interface. Each is imported when first used, so importing pymoist starts no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymoist import constants as constants
    from pymoist import thermodynamics as thermodynamics
    from pymoist.analysis.circulation import eddy_fluxes as eddy_fluxes
    from pymoist.analysis.circulation import overturning as overturning
    from pymoist.analysis.harmonics import kinetic_energy_spectrum as kinetic_energy_spectrum
    from pymoist.analysis.levels import at_heights as at_heights
    from pymoist.analysis.levels import at_pressures as at_pressures
    from pymoist.analysis.levels import momentum_flux as momentum_flux
    from pymoist.analysis.levels import zonal_mean as zonal_mean
    from pymoist.analysis.spectra import spectrum as spectrum
    from pymoist.errors import InputError as InputError
    from pymoist.errors import RunError as RunError
    from pymoist.experiment.atmospheres import Atmosphere as Atmosphere
    from pymoist.experiment.atmospheres import CloudyAir as CloudyAir
    from pymoist.experiment.atmospheres import DryAir as DryAir
    from pymoist.experiment.atmospheres import HumidAir as HumidAir
    from pymoist.experiment.atmospheres import MoistAir as MoistAir
    from pymoist.experiment.atmospheres import SaturatedAir as SaturatedAir
    from pymoist.experiment.description import Callback as Callback
    from pymoist.experiment.description import Diagnostic as Diagnostic
    from pymoist.experiment.description import Experiment as Experiment
    from pymoist.experiment.driving.boundaries import Boundaries as Boundaries
    from pymoist.experiment.fields import FieldSpec as FieldSpec
    from pymoist.experiment.forces import Coriolis as Coriolis
    from pymoist.experiment.forces import Sponge as Sponge
    from pymoist.experiment.outputs import Output as Output
    from pymoist.experiment.outputs import Parcels as Parcels
    from pymoist.experiment.perturbations import HumidityPerturbation as HumidityPerturbation
    from pymoist.experiment.perturbations import Perturbation as Perturbation
    from pymoist.experiment.perturbations import StreamFunction as StreamFunction
    from pymoist.experiment.perturbations import TemperaturePerturbation as TemperaturePerturbation
    from pymoist.experiment.perturbations import ThetaEPerturbation as ThetaEPerturbation
    from pymoist.experiment.perturbations import ThetaPerturbation as ThetaPerturbation
    from pymoist.experiment.perturbations import WindPerturbation as WindPerturbation
    from pymoist.experiment.places import great_circle as great_circle
    from pymoist.experiment.places import interpolated as interpolated
    from pymoist.experiment.scheme import Scheme as Scheme
    from pymoist.experiment.shapes import Bubble as Bubble
    from pymoist.experiment.shapes import Noise as Noise
    from pymoist.experiment.sounding import Sounding as Sounding
    from pymoist.inputs.dephy.reader import read_dephy as read_dephy
    from pymoist.inputs.forecast.choices import Forecast as Forecast
    from pymoist.inputs.soundings.reader import read_sounding as read_sounding
    from pymoist.inputs.terrain.reader import read_terrain as read_terrain
    from pymoist.mesh import EARTH as EARTH
    from pymoist.mesh import MARS as MARS
    from pymoist.mesh import Mesh as Mesh
    from pymoist.mesh import Planet as Planet
    from pymoist.mesh import stretched as stretched
    from pymoist.model import Model as Model
    from pymoist.output.snapshot import Snapshot as Snapshot
    from pymoist.physics import TKE as TKE
    from pymoist.physics import Accretion as Accretion
    from pymoist.physics import AutoAccumulation as AutoAccumulation
    from pymoist.physics import BettsMiller as BettsMiller
    from pymoist.physics import BoundaryLayer as BoundaryLayer
    from pymoist.physics import BulkFluxes as BulkFluxes
    from pymoist.physics import Condensation as Condensation
    from pymoist.physics import Cooling as Cooling
    from pymoist.physics import Diffusion as Diffusion
    from pymoist.physics import GreyRadiation as GreyRadiation
    from pymoist.physics import Ice as Ice
    from pymoist.physics import Land as Land
    from pymoist.physics import LargeScaleRain as LargeScaleRain
    from pymoist.physics import LongWave as LongWave
    from pymoist.physics import NoSlip as NoSlip
    from pymoist.physics import Nudging as Nudging
    from pymoist.physics import Process as Process
    from pymoist.physics import Radiation as Radiation
    from pymoist.physics import RainEvaporation as RainEvaporation
    from pymoist.physics import Sedimentation as Sedimentation
    from pymoist.physics import SlabOcean as SlabOcean
    from pymoist.physics import Smagorinsky as Smagorinsky
    from pymoist.physics import Subsidence as Subsidence
    from pymoist.physics import Sun as Sun
    from pymoist.physics import SurfaceDrag as SurfaceDrag
    from pymoist.physics import SurfaceFluxes as SurfaceFluxes
    from pymoist.physics import SurfaceLayer as SurfaceLayer
    from pymoist.physics import Tendency as Tendency
    from pymoist.physics import TwoMoment as TwoMoment
    from pymoist.physics import UpdraughtNudging as UpdraughtNudging
    from pymoist.physics import warm_rain as warm_rain
    from pymoist.running.api import run as run
    from pymoist.running.result import Result as Result
    from pymoist.running.result import Stopped as Stopped
    from pymoist.weather.analysis import Analysis as Analysis
    from pymoist.weather.analysis import read_analysis as read_analysis

    __version__: str

_SUBMODULES = ("constants", "thermodynamics")
_EXPORTS = {
    "analysis.circulation": "eddy_fluxes overturning",
    "analysis.harmonics": "kinetic_energy_spectrum",
    "analysis.levels": "at_heights at_pressures momentum_flux zonal_mean",
    "analysis.spectra": "spectrum",
    "errors": "InputError RunError",
    "experiment.atmospheres": "Atmosphere CloudyAir DryAir HumidAir MoistAir SaturatedAir",
    "experiment.description": "Callback Diagnostic Experiment",
    "experiment.driving.boundaries": "Boundaries",
    "experiment.fields": "FieldSpec",
    "experiment.forces": "Coriolis Sponge",
    "experiment.outputs": "Output Parcels",
    "experiment.perturbations": "HumidityPerturbation Perturbation StreamFunction TemperaturePerturbation "
    "ThetaEPerturbation ThetaPerturbation WindPerturbation",
    "experiment.scheme": "Scheme",
    "experiment.sounding": "Sounding",
    "experiment.places": "great_circle interpolated",
    "experiment.shapes": "Bubble Noise",
    "inputs.dephy.reader": "read_dephy",
    "inputs.forecast.choices": "Forecast",
    "inputs.soundings.reader": "read_sounding",
    "inputs.terrain.reader": "read_terrain",
    "mesh": "EARTH MARS Mesh Planet stretched",
    "model": "Model",
    "output.snapshot": "Snapshot",
    "physics": "Accretion AutoAccumulation BulkFluxes Condensation Cooling Diffusion Ice LongWave NoSlip Nudging "
    "Process RainEvaporation Sedimentation Smagorinsky Subsidence SurfaceDrag SurfaceFluxes SurfaceLayer "
    "GreyRadiation Land Radiation SlabOcean Sun "
    "TKE Tendency TwoMoment UpdraughtNudging warm_rain",
    "physics.column.boundary_layer": "BoundaryLayer",
    "physics.column.rain": "BettsMiller LargeScaleRain",
    "running.api": "run",
    "running.result": "Result Stopped",
    "weather.analysis": "Analysis read_analysis",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if not TYPE_CHECKING:  # hidden, so that a type checker still reports a mistyped name
    __all__ = sorted([*_HOMES, *_SUBMODULES])

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            value = getattr(importlib.import_module(f"pymoist.{_HOMES[name]}"), name)
        elif name in _SUBMODULES:
            value = importlib.import_module(f"pymoist.{name}")
        elif name == "__version__":
            value = importlib.import_module("pymoist.version").VERSION
        else:
            from pymoist.errors import nearest

            raise AttributeError(f"module 'pymoist' has no attribute {name!r}{nearest(name, __all__)}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
