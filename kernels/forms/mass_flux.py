"""The dry mass that crosses each face in a step, as a function F in V_v with rho_new - rho_old = -div F.

A DG flux form tests its numerical flux on each face and, at degree 1, the mean of rho u along each line of nodes.
Those moments are the unknowns of a Raviart-Thomas function, which therefore has the very same divergence.
An array of moments is laid out like the velocity, with that mean in the place of the middle node.
"""

import numpy as np

from kernels.forms.transport import face_rule, working_element
from kernels.generator import Array, Cell, Function, Scalar, Staged, contract, kernel, maximum
from pymoist.elements import ENDS, Element, gauss, replaced

FROM_MOMENTS = np.array([[1.0, 0.0, 0.0], [-0.25, 1.5, -0.25], [0.0, 0.0, 1.0]])  # to the nodes, at degree 1


def mass_fluxes(moments: Array) -> list[Function]:
    """The components of F."""
    fluxes = moments.fluxes()
    if not moments.cell.degree:
        return fluxes
    return [Function(contract(flux.values, {axis: FROM_MOMENTS}), flux.element) for axis, flux in enumerate(fluxes)]


def either_side(q: Array, element: Element, axis: int, side: int, points: Element) -> list[np.ndarray]:
    """A field at some points of one face, seen from its low side and from its high side."""
    cell = q.cell
    offsets = (cell.here, cell.beside(axis, 1)) if side else (cell.beside(axis, 0), cell.here)
    return [q.function(element, at=at).at(replaced(points, axis, ENDS[1 - s])) for s, at in enumerate(offsets)]


def _moments(cell: Cell, face: np.ndarray, rho: Function, flux: Function, axis: int) -> np.ndarray:
    """The low face's flux and, at degree 1, the mean of rho u."""
    if not cell.degree:
        return face
    mean = contract(rho.values * flux.at(cell.rho), {axis: gauss(2).weights[None]})
    return np.concatenate([face, mean], axis)


@kernel()
def add_upwind(cell: Cell, out: Array, rho: Staged, wind: Array, dt: Scalar) -> None:
    """out += dt rho u, with the upwind rho on faces."""
    element = working_element(cell, "rho")
    for axis, flux in enumerate(wind.fluxes()):
        rule, nodes = face_rule(cell, axis, 0), replaced(cell.rho, axis, ENDS[0])
        low, high = either_side(rho, element, axis, 0, nodes)
        inflow = maximum(flux.at(rule), 0.0) * Function(low - high, nodes).at(rule)
        across = {a: (cell.rho[a].at(rule[a]).T * rule[a].weights) * len(cell.rho[a]) for a in cell.axes if a != axis}
        face = flux.at(nodes) * high + contract(inflow, across)
        moments = _moments(cell, face, rho.function(element), flux, axis)
        out.write(out.nodes(cell.rho, axis * cell.nodes) + dt * moments, axis * cell.nodes)


@kernel()
def add_centred(cell: Cell, out: Array, rho: Array, wind: Array, dt: Scalar) -> None:
    """out += dt rho u, with the mean of the two sides' rho on faces."""
    for axis, flux in enumerate(wind.fluxes()):
        nodes = replaced(cell.rho, axis, ENDS[0])
        face = flux.at(nodes) * sum(either_side(rho, cell.rho, axis, 0, nodes)) * 0.5
        moments = _moments(cell, face, rho.function(cell.rho), flux, axis)
        out.write(out.nodes(cell.rho, axis * cell.nodes) + dt * moments, axis * cell.nodes)


@kernel()
def divergence(cell: Cell, out: Array, moments: Array) -> None:
    """div F at the nodes of V_rho, in kg/m3."""
    out.write(sum(flux.at(cell.rho, axis) for axis, flux in enumerate(mass_fluxes(moments))) * cell.inverse_volume)
