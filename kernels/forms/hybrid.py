"""The hybridised system of `pymoist.solvers.hybrid.hybridisation`, which defines the symbols and the tables.

Traces hold the nodes of each cell's low sides, axis after axis. Q is held in each column's horizontal modes.
`lines` holds the matrices to and from those modes; for each horizontal axis, B and its entry for a face; and, where
the axes are `skew`, the three numbers of `skewed`.
"""

from typing import Any

import numpy as np

from kernels.forms._velocity import skewed
from kernels.forms.mass_flux import FROM_MOMENTS
from kernels.forms.transform import theta_of, theta_row, vertical, w_rhs
from kernels.generator import Array, Cell, Columns, Function, Scalar, assemble, contract, kernel


def skew_kernel(**choices: Any) -> Any:
    return kernel(skew=(False, True), only=lambda dim, skew, **_: dim == 3 or not skew, **choices)


def _first(cell: Cell, axis: int) -> int:
    """Where an axis's entries begin."""
    return int(2 * cell.lines**2 + axis * ((cell.degree + 2) ** 2 + 1))


def _modal(cell: Cell, lines: Columns, values: np.ndarray, inverse: bool = False) -> np.ndarray:
    if not cell.degree:
        return values
    matrix = lines.read((cell.lines,) * 2, inverse * cell.lines**2)
    return contract(values.reshape(cell.lines, -1), {0: matrix}).reshape(values.shape)


def _broken(
    cell: Cell,
    lines: Columns,
    skew: bool,
    rhs: Any = None,
    pressure: Array | None = None,
    traces: Array | None = None,
) -> list[np.ndarray]:
    """Phi = B (f + d^T Q - c^T l) along each horizontal axis."""
    fluxes = []
    for axis, element in enumerate(cell.velocity[:-1]):
        force = np.zeros([len(basis) for basis in element], dtype=object) + (rhs[axis] if rhs else 0.0)
        if pressure:
            weak = element[axis].at(cell.rho[axis], derivative=True).T * cell.rho[axis].weights
            force = force + contract(_modal(cell, lines, pressure.nodes(cell.rho), inverse=True), {axis: weak})
        if traces:
            along = np.moveaxis(force, axis, 0)
            along[0] += traces.read(along.shape[1:], axis * cell.lines)
            along[-1] -= traces.read(along.shape[1:], axis * cell.lines, cell.beside(axis, 1))
        fluxes.append(contract(force, {axis: lines.read((cell.degree + 2,) * 2, _first(cell, axis))}))
    if not skew:
        return fluxes
    own, *others = lines.read((3,), _first(cell, 2))
    return skewed(cell, fluxes, own, others)


def _divergence(cell: Cell, fluxes: list[np.ndarray]) -> Any:
    return sum(Function(flux, cell.velocity[axis]).at(cell.rho, axis) for axis, flux in enumerate(fluxes))


def _either_side(cell: Cell, axis: int, flux: np.ndarray, sigma: np.ndarray) -> tuple[Any, Any]:
    """sigma Phi on the cell's low face, from behind it and from within."""
    return cell.behind(axis, sigma * flux.take([-1], axis)), sigma * flux.take([0], axis)


def _jump(cell: Cell, lines: Columns, axis: int, flux: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The jump in sigma Phi across the low face, scaled so that the face's own trace has the coefficient -1."""
    behind, within = _either_side(cell, axis, flux, sigma)
    own = sigma * lines.read((), _first(cell, axis + 1) - 1)
    return np.asarray((behind - within) * (1 / (cell.behind(axis, own) + own)))


def _sideways_rhs(cell: Cell, residual: Array, scales: Array) -> list[np.ndarray]:
    """f: a face's momentum is halved between its two cells."""
    shares = np.diag([0.5, *[1.0] * cell.degree, 0.5]) * cell.lines
    sideways = enumerate(residual.fluxes()[:-1])
    return [contract(part.values, {axis: shares}) * scales.read((cell.degree + 1,)) for axis, part in sideways]


def _condense(
    cell: Cell,
    columns: Array,
    sides: Array,
    residual: Array,
    rising: Any,
    lines: Columns,
    sigma: Array,
    scales: Array,
    heating: Array,
    skew: bool,
) -> None:
    n = cell.degree + 1
    fluxes = _broken(cell, lines, skew, _sideways_rhs(cell, residual, scales))
    gain = residual.nodes(cell.rho, cell.dim * cell.nodes) + vertical(cell, heating, n, theta_of(cell, residual))
    columns.write(_modal(cell, lines, (gain - rising) * scales.read((n,), n) - _divergence(cell, fluxes)))
    for axis, flux in enumerate(fluxes):
        sides.write(_jump(cell, lines, axis, flux, sigma.read((n,))), axis * cell.lines)


@kernel()
def buoyant_rhs(cell: Cell, out: Array, residual: Array, buoyancy: Array) -> None:
    """The right-hand side on w without the pressure: d_w - H d_theta."""
    w_rhs(cell, out, residual, buoyancy, 0.0)


@skew_kernel()
def condensed_rhs(
    cell: Cell,
    columns: Array,
    sides: Array,
    residual: Array,
    free: Array,
    lines: Columns,
    sigma: Array,
    scales: Array,
    coupling: Array,
    heating: Array,
    *,
    skew: bool,
) -> None:
    """r and g, given in `free` the w that needs no pressure. `scales` holds 1 / a, and the scale of r."""
    rising = vertical(cell, coupling, cell.degree + 1, free.fluxes()[-1].values)
    _condense(cell, columns, sides, residual, rising, lines, sigma, scales, heating, skew)


@skew_kernel(degree=(0,), mixed="single")
def forced_rhs(
    cell: Cell,
    columns: Array,
    sides: Array,
    force: Array,
    residual: Array,
    lines: Columns,
    sigma: Array,
    scales: Array,
    heating: Array,
    buoyancy: Array,
    pivots: Array,
    *,
    skew: bool,
) -> None:
    """r without that w, and g; and d_w - H d_theta over the pivots, whose inverses are given."""
    _condense(cell, columns, sides, residual, 0.0, lines, sigma, scales, heating, skew)
    weak = assemble(cell, vertical(cell, buoyancy, 2, theta_of(cell, residual)), cell.up)
    force.write((residual.nodes(cell.theta, cell.up) - weak) * pivots.read((1,)), element=cell.theta)


@skew_kernel(mixed="single")
def gather(cell: Cell, out: Array, base: Array, traces: Array, lines: Columns, factor: Scalar, *, skew: bool) -> None:
    """out = base + factor E l."""
    outflow = _divergence(cell, _broken(cell, lines, skew, traces=traces))
    out.write(base.nodes(cell.rho) - factor * _modal(cell, lines, outflow))


@skew_kernel(mixed="single")
def relax(
    cell: Cell,
    out: Array,
    rhs: Array,
    traces: Array,
    pressure: Array,
    lines: Columns,
    sigma: Array,
    keep: Scalar,
    step: Scalar,
    *,
    skew: bool,
) -> None:
    """out = keep l + step (g + E* Q - G l). Returns the sum of the squares of that residual."""
    squares: Any = 0.0
    for axis, flux in enumerate(_broken(cell, lines, skew, None, pressure, traces)):
        jump, first = _jump(cell, lines, axis, flux, sigma.read((cell.degree + 1,))), axis * cell.lines
        residual = rhs.read(jump.shape, first) + jump
        out.write(keep * traces.read(jump.shape, first) + step * residual, first)
        squares = squares + (residual * residual).sum()
    cell.report_sum(squares)


@skew_kernel(mixed="single")
def velocity(
    cell: Cell,
    out: Array,
    residual: Array,
    traces: Array,
    pressure: Array,
    lines: Columns,
    sigma: Array,
    scales: Array,
    density: Array,
    *,
    skew: bool,
) -> None:
    """The moments of u' and v', a face taking the mean of its two broken momenta."""
    n = cell.degree + 1
    scale, rho = sigma.read((n,)), density.read((n,))
    for axis, flux in enumerate(_broken(cell, lines, skew, _sideways_rhs(cell, residual, scales), pressure, traces)):
        moments = sum(_either_side(cell, axis, flux, scale)) * (1 / (cell.behind(axis, rho) + rho))
        if cell.degree:
            mean = contract(flux, {axis: cell.velocity[axis][axis].weights[None]})
            moments = np.concatenate([moments, mean * (scale / rho)], axis)
        out.write_velocity(np.asarray(moments), axis)


@kernel()
def pressed_rhs(
    cell: Cell, out: Array, residual: Array, pressure: Array, lines: Columns, buoyancy: Array, gradient: Array
) -> None:
    """The right-hand side on w."""
    nodal = _modal(cell, lines, pressure.nodes(cell.rho), inverse=True)
    w_rhs(cell, out, residual, buoyancy, vertical(cell, gradient, cell.degree + 2, nodal))


@kernel(mixed="single")
def scalars(
    cell: Cell, out: Array, residual: Array, density: Array, rising: Array, lapse: Array, weight: Scalar
) -> None:
    """From those moments and w': the nodes of u' and v', rho' in flux form, and the weak form of theta'."""
    n, momenta = cell.degree + 1, []
    *horizontal, w = out.fluxes()
    for axis, flux in enumerate(horizontal):
        low, own, high = (density.read((n,), at=at) for at in (cell.beside(axis, 0), cell.here, cell.beside(axis, 1)))
        means = np.array([0.5 * (low + own), *[own] * cell.degree, 0.5 * (own + high)])
        momenta.append(flux.values * np.expand_dims(means, [a for a in range(cell.up) if a != axis]))
        if cell.degree:
            momenta[-1] = contract(momenta[-1], {axis: FROM_MOMENTS})
            out.write(contract(flux.values, {axis: FROM_MOMENTS[:-1]}), axis * cell.nodes)
    loss = (_divergence(cell, momenta) * weight + vertical(cell, rising, n, w.values)) * cell.inverse_volume
    out.write(residual.nodes(cell.rho, cell.dim * cell.nodes) - loss, cell.dim * cell.nodes)
    theta_row(cell, out, residual, lapse)
