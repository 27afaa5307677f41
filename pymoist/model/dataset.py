"""A start from a Dataset or a netCDF file: opening it, and telling the user what was taken from it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import h5py
import xarray

from pymoist.diagnostics.variables import VARIABLES
from pymoist.errors import InputError, refusing_together
from pymoist.experiment.description import Experiment
from pymoist.experiment.fields import MODEL_FIELDS
from pymoist.initial.gridded.source import BACKGROUND, Source
from pymoist.initial.gridded.state import about_linearisation, about_sponge, still_wanted, take, taken
from pymoist.initial.state import initial_state
from pymoist.output.netcdf.layout import OVER_TERRAIN
from pymoist.output.netcdf.maps import on_same_map
from pymoist.output.netcdf.reading import open_dataset
from pymoist.spaces import Domain, State

# What a start may give, the variables that it reads for that, and those that a user may expect it to read.
UNREAD = {
    "the vapour": (("r_v",), ("relative_humidity", "r_t")),
    "the heat": (("theta_d", "theta_vd", "T", "rho_d"), ("theta_e", "theta_l")),
    "the pressure": (("surface_pressure", "p", "rho_d"), ("sea_level_pressure",)),
}
# These take weeks to settle, and a run's output may well leave them out.
SPUN_UP = "r_v", "slab_temperature", "land_temperature", "soil_water"


def from_dataset(experiment: Experiment, domain: Domain) -> tuple[State, State, list[str]]:
    """Collective: the initial state, the background and notices."""
    with ExitStack() as stack:
        with refusing_together(domain.comm):
            start = experiment.start
            dataset = stack.enter_context(_opened(start)) if isinstance(start, Path) else start
            source = Source(on_same_map(dataset, domain.mesh), domain.mesh)
            _require_heights(source)
        perturbations = still_wanted(experiment.perturbations, source)
        parts = (experiment.atmosphere, perturbations, experiment._species, experiment.tracers, experiment._declared)
        state, reference = initial_state(domain, *parts)
        notices = [*_about_contents(experiment, source, state), *take(source, state, reference)]
    if len(perturbations) < len(experiment.perturbations):
        notices.append("perturbations of what the start gives are left out, since it replaces those fields")
    notices += about_linearisation(state, reference)
    return state, reference, [*notices, *about_sponge(state, reference, experiment.sponge)]


def _opened(path: Path) -> xarray.Dataset:
    if not os.path.exists(path):
        raise InputError(f"cannot start from {path}: there is no such file")
    if path.name == "checkpoint.h5":
        raise InputError(f"cannot start from {path}: to branch from a checkpoint, name its folder")
    try:
        return (
            open_dataset(path) if h5py.is_hdf5(path) else xarray.open_dataset(path, engine="scipy", decode_times=False)
        )
    except (OSError, TypeError, ValueError, IndexError, KeyError) as error:
        cause = error.strerror if isinstance(error, PermissionError) else "it is not a netCDF file, or is damaged"
        raise InputError(f"cannot start from {path}: {cause}; give a GRIB file as an analysis") from None


def _require_heights(source: Source) -> None:
    labels = "z" in source and source.dataset["z"].attrs.get("long_name") == OVER_TERRAIN["z"]["long_name"]
    if labels and "altitude" not in source:
        raise InputError(
            "the start's z labels levels that follow terrain, and it has no altitude to give their heights; "
            "keep that coordinate, or take at_heights before any mean"
        )


def _about_contents(experiment: Experiment, source: Source, state: State) -> Iterator[str]:
    dataset = source.dataset
    if source.records > 1:
        time = dataset["time"].to_numpy() if "time" in source else None
        when = "" if time is None else f", of t = {time:.10g} s," if time.dtype.kind in "iuf" else f", of {time},"
        yield f"the last of the start's {source.records} records{when} becomes this run's time 0"
    known = {*taken(state, source), *MODEL_FIELDS, *VARIABLES, *OVER_TERRAIN}
    known |= {each.name for each in experiment.diagnostics}
    fields = [str(name) for name, each in dataset.data_vars.items() if each.dims and set(each.dims) <= set(source.axes)]
    if unused := [name for name in fields if name not in known and not name.endswith(BACKGROUND)]:
        yield f"this run has no field {', '.join(unused)}, so it does not take that from the start"
    for wanted, (given, derived) in UNREAD.items():
        if not any(name in source for name in given) and (found := [name for name in derived if name in fields]):
            yield f"a start does not read {' or '.join(found)}, so {wanted} is the atmosphere's; give {given[0]}"
    is_output = str(dataset.attrs.get("source")).startswith("pymoist")
    lacking = [name for name in SPUN_UP if name in state and name not in source]
    if is_output and lacking:
        yield (
            f"the start has no {' or '.join(lacking)}, so this run takes its own initial values there; to hand them "
            "on, name them among the earlier run's variables"
        )
    if source.mesh.spherical and is_output:
        yield (
            "a sphere's output is interpolated to lon and lat, which takes a tenth of a wave of eight cells and half "
            "of one of four; a branch keeps them"
        )
