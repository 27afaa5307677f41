"""The implicit step's linear system without hybridisation, assembled face by face in physical space by plain NumPy.

`direct_solution` shares no code with the solvers but the fields' own `values` and `assign`.
"""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymoist.constants import C_PD, KAPPA, P_REF, R_D
from pymoist.mesh import Mesh, stretched
from pymoist.solvers import transform
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.operators import Operators
from pymoist.solvers.hybrid.sweep import FusedSweep
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.solver import Multigrid
from pymoist.spaces import Domain, State
from pymoist.spaces.petsc_objects import as_vector


def mesh_of(cells, walls="", ratio=3.0, width=1000.0, height=4000.0):
    levels = stretched(height, cells[-1], ratio)
    if len(cells) == 2:
        return Mesh.slice(width * cells[0], height, cells, bool(walls), levels)
    return Mesh.box(width * cells[0], 1.2 * width * cells[1], height, cells, walls, levels)


def damping(mesh):
    """A sponge's factor on the mass of w in each layer."""
    return 1 + np.linspace(0, 1, mesh.cells[-1]) ** 2


def linearisation_of(mesh, degree, weight=4.0, rows=False, comm=MPI.COMM_WORLD, mixed=False):
    """About a stratified moist atmosphere; with `rows`, one that varies in y, and unless that is "y", in x."""
    reference = State(Domain(mesh, degree, comm, mixed=mixed), ("r_v", "r_c"))
    profiles = {
        "rho_d": lambda y, z: (1.15 + 0.08 * y) * np.exp(-z / (8500 - 300 * y)),
        "theta_vd": lambda y, z: (300 - 20 * y) * np.exp(z / (7e4 - 1e4 * y)),
        "r_v": lambda y, z: (0.015 - 0.01 * y) * np.exp(-z / 2500),
        "r_c": lambda y, z: 0.002 * np.exp(-z / 5000),
    }
    for name, profile in profiles.items():
        *across, z = reference[name].space.coordinates()
        waves = [np.cos(3 * at / length) for at, length in zip(across, mesh.lengths, strict=False)]
        reference[name].assign(profile(waves[-1] if rows == "y" else sum(waves) / len(waves) if rows else 0, z))
    reference.exchange()
    mass = reference.domain.theta.element[-1].mass()
    return Linearisation(reference, weight, damping(mesh)[:, None, None] * mass)


def dynamic_names(state):
    return [*("uw" if state.domain.dim == 2 else "uvw"), "rho_d", "theta_vd"]


def random_residual(linearisation, seed=0):
    """The same on any number of ranks, with each field's effect of like size, and NaN in the ghosts."""
    state = State(linearisation.reference.domain)
    domain, generator = state.domain, np.random.default_rng(seed)
    for name in dynamic_names(state):
        space = state[name].space
        noise = generator.standard_normal(space.shape)[space.window]
        if space.flux_axis is None:
            state[name].assign(noise * (0.003 if name == "rho_d" else 1.0))
        else:
            size = domain.mesh.lengths[space.flux_axis] / domain.mesh.shape[space.flux_axis]
            state[name].assign(noise * size / domain.nodes / space.face_areas())
    state.dynamic[domain.owned :, :, 0] = np.nan
    return state


def solve(solver, residual):
    """The increment, written over rubbish."""
    increment = State(residual.domain)
    increment.dynamic[..., : residual.domain.layers] = 1e30
    solver.solve(*(as_vector(residual.domain, state.dynamic) for state in (increment, residual)))
    return increment


def in_both_precisions(linearisation):
    """For each field, the largest difference between multigrid's increments in floats and in doubles, relatively."""
    given, found = random_residual(linearisation).dynamic, []
    for system in linearisation, replace(linearisation, single=True):
        domain, solver = system.domain, Multigrid(system)
        residual, increment = (domain.zeros(given.shape[1]) for _ in range(2))
        residual[: domain.owned] = given[: domain.owned]
        solver.apply(increment, residual)
        assert not solver.traces.failure
        found.append(increment[: domain.owned])
    return np.abs(found[1] - found[0]).max(axis=(0, 2)) / np.abs(found[0]).max(axis=(0, 2))


def sweep_misfit(mesh):
    """The largest difference in the traces, the residual or its squares, between two fused sweeps and the blocks'."""
    hybrid = Hybridisation(linearisation_of(mesh, 0, 1e4 if mesh.spherical else 4.0))
    domain, generator = hybrid.domain, np.random.default_rng(0)
    traces, rhs, found, expected = (domain.zeros(hybrid.side_planes) for _ in range(4))
    for array in traces, rhs:
        array[..., : domain.layers] = generator.random(array[..., : domain.layers].shape)
        array *= hybrid.sideways.is_open[..., :1]
    hybrid.relax(expected, rhs, traces, 0.0, 1.0)
    stepped, sweep = traces + 0.7 * expected, FusedSweep(hybrid)
    squares = hybrid.relax(expected, rhs, stepped, 0.0, 1.0)
    stepped += 1.5 * expected
    sweep.refresh(traces)
    sweep(traces, rhs, 0.7)
    ratio = sweep(traces, rhs, 1.5, found) / squares
    return max(abs(ratio - 1), *(abs(each[: domain.owned]).max() for each in (found - expected, traces - stepped)))


def misfits(increment, expected):
    """For each field, this rank's largest error over the largest expected value. `expected` is global."""
    return {
        name: np.abs(increment[name].values() - values[increment[name].space.window]).max()
        / (np.abs(values).max() or 1)
        for name, values in expected.items()
    }


def mass_change(increment, residual):
    """The integral of rho' - d_rho over that of its magnitude."""
    domain = residual.domain
    depths = np.repeat(np.diff(domain.mesh.levels), domain.degree + 1)
    change = (increment["rho_d"].values() - residual["rho_d"].values()).T * depths
    return abs(domain.comm.allreduce(change.sum())) / domain.comm.allreduce(np.abs(change).sum())


class Sampler:
    """Sparse matrices from a field's nodes, (z, [y,] x) flattened, to the same reference points in every cell."""

    def __init__(self, mesh, degree, points):
        self.mesh, self.degree, self.points = mesh, degree, points
        self._line, self._matrix = cache(self._line), cache(self._matrix)

    def __call__(self, continuous, derivative=(), step=None):
        """`continuous` is an axis or None; `derivative` lists axes; with `step`, the cell after along that axis."""
        return self._matrix(continuous, derivative, step)

    def _matrix(self, continuous, derivative, step):
        matrix = sparse.identity(1)
        for axis in range(self.mesh.dim):
            line = self._line(axis, axis == continuous, derivative.count(axis), int(axis == step))
            matrix = sparse.kron(line, matrix, format="csr")
        return matrix

    def _line(self, axis, continuous, order, step):
        k, count, sizes = self.degree, self.mesh.cells[axis], np.diff(self.mesh.edges(axis))
        nodes = np.linspace(0, 1, k + 2) if continuous else (np.polynomial.legendre.leggauss(k + 1)[0] + 1) / 2
        total = count * (k + 1) + (continuous and axis == self.mesh.dim - 1)
        line = np.zeros((count, len(self.points[axis]), total))
        for cell, (index, values) in itertools.product(range(count), enumerate(np.eye(len(nodes)))):
            source = (cell + step) % count
            shape = np.polyder(np.poly1d(np.polyfit(nodes, values, len(nodes) - 1)), order)
            line[cell, :, (source * (k + 1) + index) % total] += shape(self.points[axis]) / sizes[source] ** order
        return sparse.csr_matrix(line.reshape(-1, total))


def exact_solution(linearisation, residual):
    """That of the plain system below, or where columns differ, of a dense solve with the solvers' mixed operator."""
    if transform.applies(linearisation):
        return direct_solution(linearisation, residual)
    operator, probe, product = Operators(linearisation), State(residual.domain), State(residual.domain)
    for name in dynamic_names(probe):
        probe[name].assign(1.0)  # stays zero on walls, floor and lid
    free, columns = np.nonzero(probe.dynamic), []
    units = probe.dynamic[free]
    for place, unit in zip(zip(*free, strict=True), units, strict=True):
        probe.dynamic[...] = 0
        probe.dynamic[place] = unit
        operator.mixed(product.dynamic, probe.dynamic)
        columns.append(product.dynamic[free])
    scale = 1 / np.abs(columns).max(axis=0)
    probe.dynamic[free] = units * np.linalg.solve((columns * scale).T, residual.dynamic[free] * scale)
    return {name: probe[name].values() for name in dynamic_names(probe)}


def direct_solution(linearisation, residual):
    """Solve the equations of `Linearisation`'s docstring on one rank. Returns each field's nodal values."""
    reference, b = linearisation.reference, linearisation.weight
    mesh, degree, diag = reference.domain.mesh, reference.domain.degree, sparse.diags
    up, names = mesh.dim - 1, dynamic_names(reference)
    points, weights = (values / 2 for values in np.polynomial.legendre.leggauss(degree + 2))
    points = points + 0.5
    rho_bar, theta_bar, vapour, cloud = (
        reference[name].values().ravel() for name in ("rho_d", "theta_vd", "r_v", "r_c")
    )
    ends = np.cumsum([0, *(residual[name].values().size for name in [*names, "theta_vd"])])
    # Rows of the identity that pick the unknowns u, [v,] w, rho', theta', and then the given d_theta.
    *velocity, rho, theta, d_theta = (sparse.identity(ends[-1], format="csr")[i:j] for i, j in itertools.pairwise(ends))

    def measure(face=None, layer_factor=1.0):
        total = np.ones(1)
        for axis in range(mesh.dim):
            line = np.outer(np.diff(mesh.edges(axis)) * (layer_factor if axis == up else 1), weights).ravel()
            if axis == face:
                line = np.ones(mesh.cells[axis])
                line[-1] = not (axis == up or mesh.walls[axis])
            total = np.kron(line, total)
        return diag(total)

    def terms(at, step=None):
        bar = {"rho": at(None, (), step) @ rho_bar, "theta": at(up, (), step) @ theta_bar}
        bar["m"] = 1 / (1 + at(up, (), step) @ (vapour + cloud))
        bar["Pi"] = (bar["rho"] * bar["theta"] * R_D / P_REF) ** (KAPPA / (1 - KAPPA))
        bar["Theta'"] = (
            at(up, (), step) @ d_theta - b * diag(at(up, (up,), step) @ theta_bar) @ at(up, (), step) @ velocity[up]
        )
        relative = diag(1 / bar["theta"]) @ bar["Theta'"] + diag(1 / bar["rho"]) @ at(None, (), step) @ rho
        return bar | {"Pi'": KAPPA / (1 - KAPPA) * diag(bar["Pi"]) @ relative}

    at, dx = Sampler(mesh, degree, [points] * mesh.dim), measure()
    bar, phi, gamma = terms(at), at(None) @ rho, at(up) @ theta
    system = phi.T @ dx @ phi + gamma.T @ dx @ (gamma - bar["Theta'"])
    for axis, component in enumerate(velocity):
        psi, psi_slope = at(axis) @ component, at(axis, (axis,)) @ component
        m_slope = -(bar["m"] ** 2) * (at(up, (axis,)) @ (vapour + cloud))
        slope = m_slope * bar["theta"] + bar["m"] * (at(up, (axis,)) @ theta_bar)
        system += psi.T @ measure(layer_factor=damping(mesh) if axis == up else 1.0) @ psi
        system -= b * C_PD * (diag(bar["m"] * bar["theta"]) @ psi_slope + diag(slope) @ psi).T @ dx @ bar["Pi'"]
        system -= b * (at(None, (axis,)) @ rho).T @ dx @ diag(bar["rho"]) @ psi

        low, high = (Sampler(mesh, degree, [[end] if a == axis else points for a in range(mesh.dim)]) for end in (1, 0))
        left, right, ds, normal = terms(low), terms(high, axis), measure(axis), low(axis) @ component
        jump = diag(left["m"] * left["theta"] - right["m"] * right["theta"]) @ normal
        system += b * C_PD * jump.T @ ds @ (left["Pi'"] + right["Pi'"]) / 2
        system += b * ((low(None) - high(None, (), axis)) @ rho).T @ ds @ diag(left["rho"] + right["rho"]) @ normal / 2
        if axis == up:
            lapse, bend = diag(at(up, (up,)) @ theta_bar), diag(at(up, (up, up)) @ theta_bar)
            theta_slope = at(up, (up,)) @ d_theta - b * (lapse @ psi_slope + bend @ psi)
            weighted = dx @ diag(bar["Pi"])
            system -= b * C_PD * psi_slope.T @ weighted @ diag(bar["m"]) @ bar["Theta'"]
            system -= b * C_PD * psi.T @ weighted @ (diag(m_slope) @ bar["Theta'"] + diag(bar["m"]) @ theta_slope)
            jump = diag(left["m"]) @ left["Theta'"] - diag(right["m"]) @ right["Theta'"]
            system += b * C_PD * normal.T @ ds @ diag(left["Pi"] + right["Pi"]) @ jump / 2

    rhs = phi.T @ dx @ at(None) @ residual["rho_d"].values().ravel()
    rhs -= system @ d_theta.T @ residual["theta_vd"].values().ravel()
    free = []
    for name, component in zip(names, [*velocity, rho, theta], strict=True):
        probe = reference[name].space.field()
        probe.assign(1.0)  # stays zero on walls, floor and lid
        free.append(probe.values().ravel() != 0)
        if probe.space.flux_axis is not None:
            rhs += component.T @ (residual[name].dofs() * probe.space.face_areas()).ravel()
    free = np.flatnonzero(np.concatenate(free))
    system, solution = sparse.csr_matrix(system)[free][:, free], np.zeros(ends[-2])
    scale = diag(1 / np.sqrt(np.abs(system.diagonal())))
    solution[free] = scale @ spsolve(sparse.csc_matrix(scale @ system @ scale), scale @ rhs[free])
    return {
        name: solution[i:j].reshape(reference[name].space.shape)
        for name, i, j in zip(names, ends, ends[1:], strict=False)
    }
