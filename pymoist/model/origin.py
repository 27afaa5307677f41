"""Telling whether a restart's functions, soundings and Dataset still give the state that the run began from.

Settings cannot describe those, so the run keeps a fingerprint of its initial state: a few projections of each
field on fixed random weights. They differ by about the 2-norm of any change, and with the ranks only by rounding.
"""

import math

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.fields import ModelField
from pymoist.experiment.shapes import Noise
from pymoist.initial.state import initial_state
from pymoist.output.settings import FUNCTION, initial_settings
from pymoist.spaces import Domain, State
from pymoist.weather.analysis import Analysis

PROJECTIONS = 2
TOLERANCE = 1e-8  # of a field's norm
WIND, WATER = 1.0, 1e-3  # m/s and kg/kg: the least scales of fields that may hold nothing but rounding errors
GRIDDED = "from a dataset"  # a key of the fingerprint of such a start, which can name no field

Fingerprint = dict[str, list[float]]  # by field: its norm, and its projections


def begin(experiment: Experiment, domain: Domain) -> tuple[State, State, Fingerprint]:
    """The initial state and the background, with their fingerprint if any function went into them. Collective."""
    parts = (experiment.atmosphere, experiment.perturbations, experiment._species, experiment.tracers)
    state, reference = initial_state(domain, *parts, experiment._declared)
    return state, reference, _fingerprint(state) if FUNCTION in initial_settings(experiment).values() else {}


def begin_from_dataset(experiment: Experiment, domain: Domain) -> tuple[State, State, Fingerprint, list[str]]:
    """The same for a start from a Dataset, a file or an analysis, with notices. Collective."""
    from pymoist.model.dataset import from_dataset  # other runs do not need xarray
    from pymoist.model.weather import from_weather

    read = from_weather if isinstance(experiment.start, Analysis) else from_dataset
    state, reference, notices = read(experiment, domain)
    return state, reference, _fingerprint(state) | {GRIDDED: []}, notices


def about_origin(experiment: Experiment, domain: Domain, then: Fingerprint) -> list[str]:
    """A notice if the experiment no longer gives the state of this fingerprint. An empty one is filled. Collective."""
    gridded = GRIDDED in then
    if experiment.start is None if gridded else FUNCTION not in initial_settings(experiment).values():
        return []
    ignored = "a restart goes on from the checkpoint and ignores that; to begin again, use --overwrite"
    try:
        now = (begin_from_dataset if gridded else begin)(experiment, domain)[2]
    except InputError as error:
        return [f"the initial state can no longer be made ({error}), but {ignored}"]
    then.update(now | then)
    now.pop(GRIDDED, None)
    changed = [name for name, new in now.items() if np.abs(np.subtract(new, then[name])).max() > TOLERANCE * new[0]]
    cause = "the start, or " * gridded + "a sounding or a function of the atmosphere, a perturbation or a tracer"
    cause += " has changed"
    return [f"{cause}, and with it the initial {', '.join(changed)}, but {ignored}"] if changed else []


def _fingerprint(state: State) -> Fingerprint:
    marks = {}
    for name, field in state.items():
        if isinstance(state.registry[name], ModelField) and name in state.on_the_ground:
            continue
        values, places = field.values(), np.ogrid[field.space.window]
        least = WIND if field.space.flux_axis is not None else WATER * (name in state.species)
        sums = [np.vdot(values, values) + values.size * least**2]
        sums += [np.vdot(values, Noise(1.0, seed)(*places)) for seed in range(PROJECTIONS)]
        square, *projections = state.domain.comm.allreduce(np.array(sums)).tolist()
        marks[name] = [math.sqrt(square), *projections]
    return marks
