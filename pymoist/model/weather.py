"""A start from an analysis or an earlier run, and the records that the boundaries follow. All is collective."""

from collections.abc import Callable
from dataclasses import replace

from pymoist.dynamics.driving.targets import Drive
from pymoist.dynamics.sides import start_outside
from pymoist.dynamics.step import Stepper
from pymoist.experiment.description import AUTO, Experiment
from pymoist.experiment.fields import WATER
from pymoist.initial.gridded.state import about_linearisation, about_sponge
from pymoist.initial.gridded.weather import Weather
from pymoist.initial.state import initial_state
from pymoist.model.controller import longest_step
from pymoist.model.filter import filter_start
from pymoist.spaces import Domain, State


def _unperturbed(experiment: Experiment, domain: Domain) -> tuple[State, State]:
    parts = experiment.atmosphere, (), experiment._species, experiment.tracers, experiment._declared
    return initial_state(domain, *parts)


def from_weather(experiment: Experiment, domain: Domain) -> tuple[State, State, list[str]]:
    """The initial state, the background and notices."""
    placing, source = experiment._placing(experiment.start), experiment.start
    state, reference = _unperturbed(experiment, domain)
    weather = Weather(experiment, placing, reference)
    notices = [*source._notices, *weather.give(state, placing.first), *weather.about_ground()]
    if domain.edges:
        start_outside(state, reference)
    if experiment.perturbations:
        notices.append("the perturbations are left out, since the start replaces the fields that they change")
    dropped = [name for name in WATER if name in source._air - {*state}]
    if dropped and not source._hydrostatic and (state.species or not experiment._mean_air):  # "dry" asks for it
        notices.append(f"this run has no {', '.join(dropped)}, so it leaves out that water of {source._label}")
    if not experiment._mean_air:
        notices += weather.about_background(state)
    if not source._geographic:
        notices += about_linearisation(state, reference)
    return state, reference, [*notices, *about_sponge(state, reference, experiment.sponge)]


def drive_of(experiment: Experiment, reference: State) -> Drive | None:
    """Water that the source lacks comes in as the atmosphere's, and the user's tracers with their initial values."""
    if (boundaries := experiment.boundaries) is None:
        return None
    placing = experiment._placing(boundaries.source)
    weather = Weather(experiment, placing, reference)
    initial = _unperturbed(experiment, reference.domain)[0].scalars if experiment.tracers else None

    def load(record: int) -> State:
        target = reference.copy()
        if initial is not None:
            target.scalars[...] = initial
        list(weather.give(target, record))
        return target

    scalars = (*reference.species, *reference.numbers, *experiment.tracers, *weather.scalars)
    return Drive(boundaries, placing.times, load, scalars)


def filtered(
    experiment: Experiment, state: State, reference: State, drive: Drive | None, make_stepper: Callable[..., Stepper]
) -> None:
    """Pass the start through the digital filter, during which any driven sides stay as they are."""

    def alone(moving: State, dt: float, backwards: bool) -> Stepper:
        held = None
        if drive and moving.domain.edges:
            steady = moving.copy()
            held = replace(drive, times=drive.times[:1], load=lambda record: steady)
        return make_stepper(moving, dt=dt, sponge=None, drive=held, backwards=backwards)

    longest = longest_step(experiment, reference) if experiment.dt == AUTO else experiment.dt
    filter_start(state, experiment.digital_filter or 0.0, longest, alone)
