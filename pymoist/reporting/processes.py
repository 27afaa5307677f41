"""Notices about physics processes that are unlikely to do what their author meant."""

from collections.abc import Iterator

from pymoist.experiment.description import Experiment
from pymoist.physics import BulkFluxes, Condensation, Ice


def about_processes(experiment: Experiment) -> Iterator[str]:
    condenses = any(isinstance(process, Condensation | Ice) for process in experiment.physics)
    evaporates = any(isinstance(process, BulkFluxes) and process.species for process in experiment.physics)
    if evaporates and not (condenses or experiment.atmosphere.species):
        yield "the air is dry, but the bulk fluxes evaporate water into it that nothing condenses; set wetness=0"
