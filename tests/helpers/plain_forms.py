"""The weak forms of Bendall et al. (2020), section 3, term by term as they are written there.

The kernels evaluate rearranged forms (integrated back by parts, collocated, nested); none of that is done here.
A velocity is a list of components, and every function returns nodal values.
"""

import numpy as np
from plain_elements import Rule, diagonal, kron
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymoist.constants import C_PD, C_PL, C_PV, GRAVITY, P_REF, R_D, R_V


def exner(rho, theta):
    kappa = R_D / C_PD
    return (rho * R_D * theta / P_REF) ** (kappa / (1 - kappa))


def velocity_forcing(grid, v, rho, theta, r_t, f=lambda y: 0 * y):
    """(psi, F) = c_pd (Pi, div(theta psi/(1 + r_t))) - c_pd <[theta psi/(1 + r_t)], {Pi}> - (psi, f k x v + g k)."""

    def at(rule):
        values = rule(grid.theta) @ theta
        return exner(rule(grid.rho) @ rho, values), values, 1 + rule(grid.theta) @ r_t

    dx, forcing = grid.coarse, []
    pi, values, moist = at(dx)
    for axis, space in enumerate(grid.velocity):
        slope = dx(grid.theta, axis) @ theta / moist - values * (dx(grid.theta, axis) @ r_t) / moist**2
        rhs = C_PD * (dx.test(space, pi * values / moist, axis) + dx.test(space, pi * slope))
        mean_pi = sum(at(side)[0] for side in grid.facets[axis]) / 2
        for side, normal in zip(grid.facets[axis], (1, -1), strict=True):
            rhs -= C_PD * side.test(space, normal * at(side)[1] / at(side)[2] * mean_pi)
        if axis == grid.dim - 1:
            rhs -= dx.test(space, GRAVITY)
        elif grid.dim == 3:
            turned = grid.exact(grid.velocity[1 - axis]) @ v[1 - axis] * (-1, 1)[axis]
            rhs -= grid.exact.test(space, f(grid.exact.coordinates[1]) * turned)
        forcing.append(grid.solve(space, rhs))
    return forcing


def theta_forcing(grid, v, theta, r_v, r_liquid):
    """(gamma, F) = -(gamma, theta (R_m/c_vml - R_d c_pml/(c_pd c_vml)) div v)."""
    dx = grid.coarse
    theta, r_v, r_liquid = (dx(grid.theta) @ q for q in (theta, r_v, r_liquid))
    c_pml = C_PD + C_PV * r_v + C_PL * r_liquid
    c_vml = C_PD - R_D + (C_PV - R_V) * r_v + C_PL * r_liquid
    divergence = sum(dx(space, axis) @ v[axis] for axis, space in enumerate(grid.velocity))
    factor = (R_D + R_V * r_v) / c_vml - R_D * c_pml / (C_PD * c_vml)
    return grid.solve(grid.theta, -dx.test(grid.theta, theta * factor * divergence))


def damping(grid, w, rate):
    """(psi, D) = (psi, rate(z) w)."""
    dx, space = Rule(grid, grid.degree + 3), grid.velocity[-1]
    return grid.solve(space, dx.test(space, rate(dx.coordinates[-1]) * (dx(space) @ w)))


def _upwind(grid, axis, space, wind):
    """The normal wind on an axis's facets, and the matrix of upwind values. With no wind they are the mean."""
    plus, minus = grid.facets[axis]
    normal = plus(grid.velocity[axis]) @ wind[axis]
    share = (1 + np.sign(normal)) / 2
    return normal, diagonal(share) @ plus(space) + diagonal(1 - share) @ minus(space)


def upwind_matrix(grid, space, wind, continuity=False):
    """-(q, div(psi u)) + <u.n+ q*, psi+ - psi->; the continuity form has -(q, u.grad psi) as its first term."""
    dx, total = grid.exact, 0
    for axis, component in enumerate(grid.velocity):
        test = diagonal(dx(component) @ wind[axis]) @ dx(space, axis)
        if not continuity:
            test += diagonal(dx(component, axis) @ wind[axis]) @ dx(space)
        plus, minus = grid.facets[axis]
        normal, upwind = _upwind(grid, axis, space, wind)
        total -= test.T @ diagonal(dx.weights) @ dx(space)
        total += (plus(space) - minus(space)).T @ diagonal(plus.weights * normal) @ upwind
    return total


def ssprk3(grid, space, q, wind, dt, continuity=False):
    """The new field, and the stages' mean under the method's weights."""
    matrix = upwind_matrix(grid, space, wind, continuity)

    def euler(q):
        return q - dt * grid.solve(space, matrix @ q)

    first = euler(q)
    second = 3 / 4 * q + 1 / 4 * euler(first)
    return 1 / 3 * q + 2 / 3 * euler(second), (q + first + 4 * second) / 6


def _to_faces(line, extrapolate):
    """(face, unknown): a lowest-order line's values on its faces, from the two nearest cells' centres."""
    count = len(line.edges) - 1
    if line.continuous:
        faces = np.vstack([line.matrix(range(count), np.zeros(1)), line.matrix([count - 1], np.ones(1))])
        return faces if line.closed else faces[:-1]
    if not line.closed:
        return (np.eye(count) + np.roll(np.eye(count), 1, axis=0)) / 2
    centres = (line.edges[1:] + line.edges[:-1]) / 2
    matrix = np.array([np.interp(line.edges, centres, unit) for unit in np.eye(count)]).T
    if extrapolate and count > 1:
        for face, near, far in ((0, 0, 1), (-1, -1, -2)):
            beyond = (line.edges[face] - centres[near]) / (centres[near] - centres[far])
            matrix[face, [near, far]] = 1 + beyond, -beyond
    return matrix


def recovered_density(grid, rho):
    """rho_d at the nodes of V_theta: the mean of the cells that meet there, extrapolated at degree 0."""
    column, cells = grid.rho[-1], range(len(grid.edges[-1]) - 1)
    if grid.degree == 0:
        vertical = _to_faces(column, extrapolate=True)
    else:
        nodes = grid.theta[-1].nodes
        meeting = grid.theta[-1].matrix(cells, nodes).round()
        vertical = meeting.T @ column.matrix(cells, nodes) / meeting.sum(axis=0)[:, None]
    return kron([*(np.eye(line.size) for line in grid.rho[:-1]), vertical]) @ rho


def _injected(grid, space, q):
    """The discontinuous space that a field is stepped in, and the field there: embedded, or R q + (q - P R q)."""
    if grid.degree:
        working = space if space is grid.rho else grid.broken_theta
        return working, grid.project(working, space, q)
    working, scalar = grid.broken_linear, space is grid.rho or space is grid.theta
    recovered = kron([_to_faces(line, extrapolate=scalar) for line in space]) @ q
    missing = q - grid.project(space, grid.linear, recovered)
    return working, grid.project(working, grid.linear, recovered) + grid.project(working, space, missing)


def transported(grid, space, q, wind, dt):
    """One step of recovered transport at degree 0; of plain or embedded upwinding at degree 1."""
    working, injected = _injected(grid, space, q)
    return grid.project(space, working, ssprk3(grid, working, injected, wind, dt, continuity=space is grid.rho)[0])


def split_continuity(grid, rho, wind, dt, substeps):
    """Not in the paper: rho_d moves by the flux of q, which is advected from rho (1 - dt/2 div u)."""
    divergence = sum(grid.exact(space, axis) @ wind[axis] for axis, space in enumerate(grid.velocity))
    q = rho * (1 - dt / 2 * grid.solve(grid.rho, grid.exact.test(grid.rho, divergence)))
    for _ in range(substeps):
        working, injected = _injected(grid, grid.rho, q)
        stepped, mean = ssprk3(grid, working, injected, wind, dt / substeps)
        outflow = grid.solve(working, upwind_matrix(grid, working, wind, continuity=True) @ mean)
        rho = rho - dt / substeps * grid.project(grid.rho, working, outflow)
        q = grid.project(grid.rho, working, stepped)
    return rho


def _invariant_block(grid, wind, a, b, share):
    """(v, curl(u x psi)) - share (v.u, div psi) - <v*, n+ x [u x psi]>, for psi along axis a and v along axis b.

    curl(u x psi) = u div psi - psi div u + psi.grad u - u.grad psi, and n x (u x psi) = u (n.psi) - psi (n.u).
    """
    dx, spaces = grid.exact, grid.velocity

    def u(rule, component, derivative=None):
        return diagonal(rule(spaces[component], derivative) @ wind[component])

    curl = u(dx, b) @ dx(spaces[a], a) + u(dx, b, a) @ dx(spaces[a])
    if a == b:
        curl -= sum(u(dx, c, c) @ dx(spaces[a]) + u(dx, c) @ dx(spaces[a], c) for c in grid.axes)
    block = (curl - u(dx, b) @ dx(spaces[a], a) * share).T @ diagonal(dx.weights) @ dx(spaces[b])
    for n, sides in enumerate(grid.facets):
        plus, minus = ((u(side, b) * (n == a) - u(side, n) * (a == b)) @ side(spaces[a]) for side in sides)
        block -= (plus - minus).T @ diagonal(sides[0].weights) @ _upwind(grid, n, spaces[b], wind)[1]
    return block


def theta_method(grid, v, wind, dt, form, continuity="split"):
    """(M + dt/2 A) v_new = (M - dt/2 A) v. The kinetic energy is the paper's v.u/2, or else v.u - u.u/2.

    With the latter, the horizontal components of v give no force on w, as in the advective form.
    """
    share, rhs = 1 / 2 if continuity == "paper" else 1, 0

    def block(a, b, part):
        return _invariant_block(grid, wind, a, b, part) * (continuity == "paper" or a == b or a != grid.dim - 1)

    if form == "advective":
        matrix = sparse.block_diag([upwind_matrix(grid, space, wind) for space in grid.velocity])
    else:
        matrix, halved = (
            sparse.bmat([[block(a, b, part) for b in grid.axes] for a in grid.axes]) for part in (share, 1 / 2)
        )
        rhs = dt * (matrix - halved) @ np.concatenate(wind)
    mass = sparse.block_diag([grid.mass(space) for space in grid.velocity])
    pinned = diagonal(1.0 * (mass.diagonal() == 0))
    new = spsolve((mass + dt / 2 * matrix + pinned).tocsc(), (mass - dt / 2 * matrix) @ np.concatenate(v) + rhs)
    return np.split(new, np.cumsum([len(component) for component in v])[:-1])
