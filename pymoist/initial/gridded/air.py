"""Which of a source's variables give the heat and the pressure, and the air that follows from them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics import Diagnostics
from pymoist.errors import InputError, refusing_together
from pymoist.experiment.quantity import Array
from pymoist.initial.gridded import balance
from pymoist.initial.gridded.footprint import Formula, Reader
from pymoist.initial.gridded.interpolation import Interpolation, variable
from pymoist.initial.gridded.source import Source
from pymoist.initial.gridded.unknowns import amounts_in_theta, in_theta, on_ground
from pymoist.physics.nodal import NodalView
from pymoist.spaces import State
from pymoist.thermodynamics import Gas

HEAT = ("theta_vd", "theta_d", "T")  # in order of precedence
AIR = (*HEAT, "rho_d", "p")
MOST_PASSES, SETTLED = 40, 1e-10  # of the iteration that finds theta_vd from T
LEAST_RATIO = 0.25  # of the source's pressure to the background's, at the lowest point


def gives_heat(source: Source) -> bool:
    return any(name in source for name in HEAT) or ("rho_d" in source and "p" in source)


def sampled(state: State, name: str) -> Array:
    """A variable as fields.nc would have it. Water that the state lacks is zero."""
    if name == "theta_d":
        return np.asarray(sampled(state, "theta_vd") / state.domain.gas.virtual_factor(sampled(state, "r_v")))
    if name in (*state, "T", "p"):
        return Diagnostics(state).sample(name)
    return np.zeros(state.domain.samples.local_shape)


def set_air(
    state: State, reference: State, source: Source, interpolation: Interpolation, spacing: float | None = None
) -> None:
    """Collective: set the water, theta_vd and rho_d. What the source lacks stays, and heat does so as theta_d.

    `spacing` is that of an analysis or of a parent run, as `balance.set_pressure` takes it.
    """
    domain, view, background = state.domain, NodalView(state), partial(sampled, reference)
    to_nodes = partial(in_theta, domain, exact=interpolation.aligned)
    kind, heat = "theta_d", view.read(["theta_d"])["theta_d"]
    for name in (name for name in state.species if name in source):
        base = reference[name].values()
        departure = interpolation.departure(variable(name), background)
        has_background = domain.comm.allreduce(bool(base.any()), MPI.LOR)
        change = to_nodes(departure) if has_background else amounts_in_theta(domain, departure, steep=True)
        state[name].assign(np.maximum(base + change, 0))
    if gives_heat(source):
        kind, formula = _heat(source, "r_v" in state)
        heat = NodalView(reference).read([kind])[kind] + to_nodes(interpolation.departure(formula, background))
    if kind != "theta_vd" and "r_v" in state:
        heat = heat * domain.gas.virtual_factor(state["r_v"].values())

    ground, wanted = balance.ground_exner(reference), None
    if pressure := _pressure(source):
        ratio = 1 + interpolation.departure(pressure, background) / pressure(background)
        with refusing_together(domain.comm):
            _check_pressure(ratio[0] ** (1 / domain.gas.kappa), "rho_d" if _by_density(source) else "p")
        wanted = balance.sampled_exner(reference) * ratio
    for _ in range(MOST_PASSES):
        last = state["theta_vd"].values()
        state["theta_vd"].assign(heat / view.read(["exner"])["exner"] if kind == "T" else heat)
        if wanted is not None:
            balance.set_pressure(state, wanted, interpolation.covered, ground, spacing)
        elif "surface_pressure" in source and "surface_pressure" not in state:
            balance.set_hydrostatic(state, _ground_exner(state, source, interpolation))
        else:
            everywhere = np.ones(domain.samples.local_shape, bool)
            balance.set_pressure(state, balance.unchanged_exner(state, reference), everywhere, ground)
        if kind != "T" or domain.comm.allreduce(np.abs(state["theta_vd"].values() / last - 1).max(), MPI.MAX) < SETTLED:
            return
    raise InputError("the start's T gives no steady potential temperature on these layers; give theta_d instead")


def _heat(source: Source, moist: bool) -> tuple[str, Formula]:
    """Where only one of the source and the run has vapour, the temperature is kept, and not theta_vd."""
    gas, names = source.mesh.gas, [name for name in HEAT if name in source]
    if moist and "r_v" not in source and len(names) > 1 and names[0] == "theta_vd":
        names.pop(0)
    kind = names[0] if names else "theta_vd"
    formula: Formula = variable(kind) if names else partial(_theta_of_density, gas)
    if kind == "theta_vd" and "r_v" in source and not moist:
        return "theta_d", lambda read: formula(read) / gas.virtual_factor(read("r_v"))
    return kind, formula


def _theta_of_density(gas: Gas, read: Reader) -> Array:
    return np.asarray(gas.dry_density(gas.exner_from_pressure(read("p")), 1.0) / read("rho_d"))


def _by_density(source: Source) -> bool:
    return "rho_d" in source and ("p" not in source or any(name in source for name in HEAT))


def _pressure(source: Source) -> Formula | None:
    """Pi, but for the factors that the source lacks, which cancel in the ratio to the background's."""
    gas, heat = source.mesh.gas, next((name for name in HEAT if name in source), None)
    if not _by_density(source):
        return (lambda read: gas.exner_from_pressure(read("p"))) if "p" in source else None

    def formula(read: Reader) -> Array:
        product = read("rho_d") * (read(heat) if heat else 1.0)
        if heat != "theta_vd" and "r_v" in source:
            product = product * gas.virtual_factor(read("r_v"))
        return np.asarray(gas.exner_from_pressure(gas.r_d * product) if heat == "T" else gas.exner(product, 1.0))

    return formula


def _check_pressure(ratio: Array, name: str) -> None:
    for each in (ratio.min(), ratio.max()):
        if not LEAST_RATIO < each < 1 / LEAST_RATIO:
            raise InputError(
                f"the start's {name} gives {each:.3g} times the atmosphere's pressure near the ground; "
                "give it in SI units, and give the atmosphere a surface_pressure like the start's"
            )


def _ground_exner(state: State, source: Source, interpolation: Interpolation) -> Array:
    """The source's, carried to the model's ground with the buoyancy of the air midway. Its own is at 0 by default."""
    domain, gas = state.domain, state.domain.gas
    given = interpolation.surface(lambda read: gas.exner_from_pressure(read("surface_pressure")))
    theirs = interpolation.surface(variable("surface_altitude")) if "surface_altitude" in source else 0 * given
    z, slope = domain.theta.coordinates()[-1], balance.exner_lapse(state)
    rise = z[0] - on_ground(domain, theirs)
    return np.asarray(on_ground(domain, given) - rise * (slope[0] - rise / 2 * (slope[1] - slope[0]) / (z[1] - z[0])))


def about_conflicts(state: State, source: Source, interpolation: Interpolation) -> Iterator[str]:
    """Collective: a notice if a variable that gave way to others disagrees with them, as after an edit of one alone."""
    gas, comm, heats = state.domain.gas, state.domain.comm, [name for name in HEAT if name in source]
    if not heats or ("r_v" in state and "r_v" not in source):
        return

    def exner(read: Reader) -> Array:
        return np.asarray(pressure(read) if pressure else 1.0)

    def theta_d(name: str, read: Reader) -> Array:
        if name == "theta_vd" and "r_v" in source:
            return np.asarray(read(name) / gas.virtual_factor(read("r_v")))
        return read(name) / exner(read) if name == "T" else read(name)

    def misfit(name: str, read: Reader) -> Array:
        ratio = read("p") / gas.pressure(exner(read)) if name == "p" else theta_d(name, read) / theta_d(heats[0], read)
        return np.abs(ratio - 1)

    pressure, logs = _pressure(source), np.log(sampled(state, "p"))
    depth = comm.allreduce(np.abs(np.diff(logs, axis=0)).max(initial=0), MPI.MAX) * len(logs) / source.sizes[0]
    # Sampling alone parts T and p from the others: in a storm, and by the square of a layer's depth in scale heights.
    allowed = {"theta_d": 1e-4, "T": 3e-3 + depth**2 / 10, "p": 1e-2 + depth**2 / 10}
    spare = [name for name in heats[1:] if name != "T" or pressure] + ["p"] * (_by_density(source) and "p" in source)
    worst = {name: comm.allreduce(interpolation.largest(partial(misfit, name)), MPI.MAX) for name in spare}
    if found := [name for name in spare if worst[name] > allowed[name]]:
        yield (
            f"the start's {' and '.join(found)} disagree{'s' * (len(found) == 1)} with its {heats[0]}"
            f"{' and rho_d, which are' if 'rho_d' in source else ', which is'} taken; after an edit of the heat or "
            "the vapour, keep only one of theta_vd, theta_d and T, and drop rho_d"
        )


def about_ground(state: State, source: Source, interpolation: Interpolation) -> Iterator[str]:
    """Collective: the same for a surface pressure that gave way to the pressure aloft."""
    placed = "surface_altitude" in source or "altitude" not in source
    if _pressure(source) and placed and "surface_pressure" in source and "surface_pressure" not in state:
        ratio = (_ground_exner(state, source, interpolation) / balance.ground_exner(state)) ** (
            1 / state.domain.gas.kappa
        )
        if state.domain.comm.allreduce(np.abs(ratio - 1).max(), MPI.MAX) > 1e-2:
            yield "the start's surface_pressure disagrees with its rho_d or p, which is taken; drop both to use it"
