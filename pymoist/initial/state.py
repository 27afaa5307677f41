"""Building the initial state and the reference state on each rank's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pymoist.dynamics.sides import start_outside
from pymoist.errors import InputError, refusing_together
from pymoist.experiment.atmospheres import Atmosphere
from pymoist.experiment.fields import FieldSpec, ModelField
from pymoist.experiment.perturbations import AirPerturbation, Flow, Perturbation, StreamFunction, WindPerturbation
from pymoist.experiment.quantity import Array, Given, Quantity
from pymoist.experiment.shapes import on_mesh
from pymoist.initial import sphere, winds
from pymoist.initial.background import balance, varies_sideways
from pymoist.initial.block import Block
from pymoist.initial.column import Air, Column
from pymoist.initial.level import mean_over_slopes
from pymoist.initial.perturbed import perturbed
from pymoist.initial.slopes import cross_levels
from pymoist.mesh import Mesh
from pymoist.spaces import Domain, State

NAMES = [field.name for field in fields(Air)]


def initial_state(
    domain: Domain,
    atmosphere: Atmosphere,
    perturbations: Sequence[Perturbation] = (),
    species: Sequence[str] | None = None,
    tracers: Mapping[str, Given] | None = None,
    declared: Sequence[FieldSpec] = (),
) -> tuple[State, State]:
    """The perturbed state and the balanced reference state, whose tracers are zero.

    Collective: input that one rank refuses raises InputError on all of them.
    """
    mesh, tracers = domain.mesh, tracers or {}
    species = tuple(atmosphere.species if species is None else species)
    state, reference = (State(domain, species, tuple(tracers), declared) for _ in range(2))
    column, block = Column(mesh, domain.degree, domain.paper_recovery), Block(domain)
    with refusing_together(domain.comm):
        for each in perturbations:
            if not isinstance(each, AirPerturbation | Flow):
                raise InputError(f"{each!r} is not a perturbation; a function needs a kind, as in ThetaPerturbation(f)")
        atmosphere, *perturbations = (_placed(each, mesh) for each in (atmosphere, *perturbations))
        air = _background(atmosphere, column, block)
        _assign(reference, block, air)
        for each in perturbations:
            if isinstance(each, AirPerturbation):
                change = each._quantity.on(mesh).evaluate(each.change, block.nodes)
                _perturb(air, column, each, change, atmosphere)
        _assign(state, block, air)
        for name, given in tracers.items():
            values = Quantity(f"the tracer {name}").evaluate(on_mesh(given, mesh), block.nodes)
            state[name].assign(block.to_nodal(np.broadcast_to(values, air.theta_vd.shape)))
        for field in (field for field in declared if not isinstance(field, ModelField)):
            nodes = state[field.name].space.places()
            state[field.name].assign(field._quantity.evaluate(on_mesh(field.initial, mesh), nodes))
    _set_winds(state, reference, atmosphere, [each for each in perturbations if isinstance(each, Flow)], column, block)
    state.exchange()
    reference.exchange()
    if domain.edges:
        start_outside(state, reference)
    return state, reference


def depends_on_height_alone(atmosphere: Atmosphere, domain: Domain) -> bool:
    """Collective: whether the background's heat, water and pressure are the same at all points of one height."""
    with refusing_together(domain.comm):
        varies = varies_sideways(_placed(atmosphere, domain.mesh), Block(domain))
    return not any(domain.comm.allgather(varies))


def level_background(atmosphere: Atmosphere, reference: State) -> State | None:
    """Collective: over terrain, air that depends on height alone and is like the reference."""
    domain = reference.domain
    if domain.mesh.terrain is None:
        return None
    if depends_on_height_alone(atmosphere, domain):
        return reference
    level, block = State(domain, atmosphere.species), Block(domain)
    with refusing_together(domain.comm):
        mean = mean_over_slopes(_placed(atmosphere, domain.mesh), domain.mesh)
        _assign(level, block, _background(mean, Column(domain.mesh, domain.degree, domain.paper_recovery), block))
    level.exchange()
    return level


def _placed(description: Any, mesh: Mesh) -> Any:
    changes = {name: new for name, old in vars(description).items() if (new := on_mesh(old, mesh)) is not old}
    return replace(description, **changes) if changes else description


def _background(atmosphere: Atmosphere, column: Column, block: Block) -> Air:
    """Every column's air. Columns that are alike are balanced once."""
    if not column.mesh.curved:
        rows = balance(atmosphere, column, block.profile_nodes(slice(None, None, block.counts[-1])))
        return Air(*(np.repeat(getattr(rows, name), block.size // len(rows.rho_d), axis=0) for name in NAMES))
    marks = [block.ground, *(block.places.values() if varies_sideways(atmosphere, block) else ())]
    _, firsts, unique_ids = np.unique(np.hstack(marks).reshape(block.size, -1), True, True, axis=0)
    parts = [balance(atmosphere, column, block.profile_nodes(batch), len(batch)) for batch in column.batches(firsts)]
    return Air(*(np.concatenate([getattr(part, name) for part in parts])[unique_ids.ravel()] for name in NAMES))


def _set_winds(
    state: State, reference: State, atmosphere: Atmosphere, flows: Sequence[Flow], column: Column, block: Block
) -> None:
    """Collective. A stream function gives the fluxes themselves, so over terrain it follows the others' completion."""
    comm, maker = state.domain.comm, sphere if column.mesh.spherical else winds
    if column.mesh.terrain is None:
        with refusing_together(comm):
            maker.set_winds(state, reference, atmosphere, flows)
        return
    with refusing_together(comm):
        maker.set_winds(state, reference, atmosphere, [each for each in flows if isinstance(each, WindPerturbation)])
    for each_state in (state, reference):
        cross_levels(each_state, column, block)
    with refusing_together(comm):
        for each in flows:
            if isinstance(each, StreamFunction):
                maker.add_stream(state, each)


def _assign(state: State, block: Block, air: Air) -> None:
    for name in ("rho_d", "theta_vd", "r_v", "r_c"):
        if name in state:
            state[name].assign(block.to_nodal(getattr(air, name)))


def _perturb(air: Air, column: Column, perturbation: AirPerturbation, change: Array, atmosphere: Atmosphere) -> None:
    """Perturb the columns in which the change is not zero; the others keep their balance to the last bit."""
    change = np.broadcast_to(change, air.theta_vd.shape)
    for batch in column.batches(np.flatnonzero(change.any(axis=(1, 2)))):
        before = Air(*(getattr(air, name)[batch] for name in NAMES))
        after = perturbed(perturbation, column, before, change[batch], atmosphere)
        for name in NAMES:
            getattr(air, name)[batch] = getattr(after, name)
