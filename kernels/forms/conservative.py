"""Flux-form transport between the nodes of V_theta, each a control volume of mass m = (N, rho_d).

A node is linked to the next one along each axis. An array of links holds, axis after axis, what passes from each
node to its neighbour on the high side. The links' divergence is that of the Galerkin form, for every basis function N:

    (N, rho r)_new - (N, rho r)_old = (grad N, F r_mean) - <[N], F.n r_upwind>

with F the step's mass flux, and r_mean the mean over the step that the advective scheme gives. No link passes
through an open side: what crosses there has its node's own r, which that leaves as it is. The links' excess over
upwinding goes straight on through the nodes beside an open side; see `sideways_gains`.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from kernels.forms.limiter import TINY, clamp, has_cell
from kernels.forms.mass_flux import either_side, mass_fluxes
from kernels.forms.transport import working_element
from kernels.generator import (
    Array,
    Cell,
    Columns,
    Scalar,
    Staged,
    assemble,
    contract,
    kernel,
    less,
    maximum,
    minimum,
    where,
)
from pymoist.elements import ENDS, Basis, Element, gauss, replaced


def _rule(cell: Cell) -> Element:
    return tuple(gauss(len(basis)) for basis in cell.theta)


def _passed_on(basis: Basis, rule: Basis) -> np.ndarray:
    """(link, point): what the nodes above each link of a cell gain together, (sum of their N', flux)."""
    gains = basis.at(rule, derivative=True).T * rule.weights
    return np.asarray(np.cumsum(gains[::-1], axis=0)[-2::-1])


def _write_links(cell: Cell, out: Array, inside: Callable[[int], Any], face: Callable[[int, int], Any]) -> None:
    """Links from a flux, given along each axis at the rule's points and at their shadows on the two faces."""
    rule, up = _rule(cell), cell.up
    tested = cell.theta[up].at(rule[up]).T * rule[up].weights
    for axis in range(up):
        links = face(axis, 1) * cell.is_open(axis, 1)
        if cell.degree:
            basis = cell.theta[axis]
            low, high = basis.at(ENDS[0])[0, 1], 1 - basis.at(ENDS[1])[0, 1]
            weights = np.hstack([[[low]], _passed_on(basis, rule[axis]), [[high]]])
            middle = contract(np.concatenate([face(axis, 0), inside(axis), face(axis, 1)], axis), {axis: weights})
            links = np.concatenate([middle, links], axis)
        weak = contract(links, {up: tested * (cell.degree + 1) / cell.lines})
        out.write(assemble(cell, weak, up), axis * cell.nodes, cell.theta)
    out.write(contract(inside(up), {up: _passed_on(cell.theta[up], rule[up]) / cell.lines}), up * cell.nodes)


@kernel()
def air_links(cell: Cell, out: Array, moments: Array) -> None:
    """The dry mass that passes along each link."""
    fluxes, rule = mass_fluxes(moments), _rule(cell)
    _write_links(cell, out, lambda a: fluxes[a].at(rule), lambda a, side: fluxes[a].at(replaced(rule, a, ENDS[side])))


@kernel()
def tracer_links(cell: Cell, out: Array, mean: Staged, moments: Array) -> None:
    """The mass of a tracer that would pass along each link in a whole step: the right-hand side above."""
    fluxes, rule, element = mass_fluxes(moments), _rule(cell), working_element(cell, "theta")

    def face(axis: int, side: int) -> Any:
        flux = fluxes[axis].at(replaced(rule, axis, ENDS[side]))
        return flux * where(less(0.0, flux), *either_side(mean, element, axis, side, rule))

    _write_links(cell, out, lambda axis: fluxes[axis].at(rule) * mean.function(element).at(rule), face)


def _shifted(cell: Cell, array: Array, first: int, axis: int, side: int) -> np.ndarray:
    """Each owned node's neighbour's value; meaningless where there is none."""
    own, beyond = (array.nodes(cell.theta, first, at) for at in (cell.here, cell.beside(axis, side)))
    line = np.concatenate([own, beyond] if side else [beyond, own], axis)
    return line.take(np.arange(cell.degree + 1) + (1 if side else cell.degree), axis)


def _links(cell: Cell, links: Array, axis: int, side: int) -> np.ndarray:
    """What passes, along the axis, through each owned node's link on one side."""
    if side:
        return links.nodes(cell.theta, axis * cell.nodes)
    values = _shifted(cell, links, axis * cell.nodes, axis, 0)
    first = np.moveaxis(values, axis, 0)[:1]
    first[...] = where(has_cell(cell, 0) if axis == cell.up else cell.is_open(axis, 0) > 0.0, first, 0.0)
    return values


def _inflows(cell: Cell, links: Array) -> dict[tuple[int, int], np.ndarray]:
    """What enters each owned node, by axis and side."""
    return {(axis, side): _links(cell, links, axis, side) * (1 - 2 * side) for axis in cell.axes for side in (0, 1)}


@kernel()
def turnover(cell: Cell, out: Columns, air: Array, old_mass: Array, new_mass: Array) -> None:
    """Each column's largest inflow of a node over its mass. Up to one, an upwind step is a convex combination."""
    inflow = sum(maximum(flow, 0.0) for flow in _inflows(cell, air).values())
    shares = inflow / maximum(minimum(old_mass.nodes(cell.theta), new_mass.nodes(cell.theta)), TINY)
    out.keep_column_max([maximum.reduce(shares.ravel())], levels=True)


def _upwind_gain(cell: Cell, r: Array, air: Array) -> Any:
    own = r.nodes(cell.theta)
    return sum(maximum(f, 0.0) * (_shifted(cell, r, 0, *link) - own) for link, f in _inflows(cell, air).items())


@kernel()
def upwind(
    cell: Cell, out: Staged, r: Array, air: Array, old_mass: Array, new_mass: Array, share: Scalar, reached: Scalar
) -> None:
    """A first-order step with a share of the flux, after which the masses have made `reached` of their change."""
    old, new = old_mass.nodes(cell.theta), new_mass.nodes(cell.theta)
    gain = share * _upwind_gain(cell, r, air) / (old + reached * (new - old))
    out.write(r.nodes(cell.theta) + gain, element=cell.theta)


def _lumping(cell: Cell, rho: Array, r: Array) -> np.ndarray:
    """(N, rho r) - m r, on the unit interval, summed over the nodes below each vertical link of a cell."""
    basis, rule = cell.theta[-1], gauss(cell.degree + 2)
    values, densities = r.function(cell.theta).values, rho.nodes(cell.rho)
    # The triple products, less the lumped ones, act on the differences of r along the links.
    triple = np.einsum("q,qi,qj,qd->ijd", rule.weights, basis.at(rule), basis.at(rule), cell.rho[-1].at(rule))
    triple -= np.eye(len(basis))[:, :, None] * triple.sum(axis=1, keepdims=True)
    weights = -np.cumsum(np.cumsum(triple, axis=0), axis=1)[:-1, :-1]
    differences = np.diff(values)
    return np.asarray(sum(
        densities[..., d, None] * contract(differences, {cell.up: weights[..., d]}) for d in range(cell.degree + 1)
    ))  # fmt: skip


@kernel()
def split(
    cell: Cell,
    new: Array,
    links: Array,
    old: Array,
    donor: Array,
    air: Array,
    old_rho: Array,
    rho: Array,
    old_mass: Array,
    mass: Array,
    share: Scalar,
) -> None:
    """Part a sub-step into first-order upwinding, left in `new`, and the links' excess over it, left in `links`.

    `new` comes in with the advective scheme's answer, which stands for the unknown in the difference between the
    consistent and the lumped mass. `share` is the sub-step's part of the step. Upwinding carries `donor`: the old
    values, or their mean over shorter steps of `upwind` where the air turns over more than once.
    """
    r = donor.nodes(cell.theta)
    gain = share * _upwind_gain(cell, donor, air) + old_mass.nodes(cell.theta) * (old.nodes(cell.theta) - r)
    for axis in cell.axes:
        flow = _links(cell, air, axis, 1)
        upwind = flow * where(less(0.0, flow), r, _shifted(cell, donor, 0, axis, 1))
        excess = share * (_links(cell, links, axis, 1) - upwind)
        if axis == cell.up:
            lumping = _lumping(cell, rho, new) - _lumping(cell, old_rho, old)
            links.write(excess + lumping * (cell.volume / cell.lines), axis * cell.nodes)
        else:
            links.write(excess, axis * cell.nodes, cell.theta)
    new.write(r + gain / mass.nodes(cell.theta), element=cell.theta)


@kernel()
def allowances(cell: Cell, out: Array, excess: Array, upwinded: Array, old: Array, mass: Array) -> None:
    """Zalesak's (1979) shares of the excess inflow, and outflow, that keep a node among its neighbours' old values.

    The upwinded values over and under it count too, since an updraught may bring air from further than one node.
    """
    low, r = upwinded.nodes(cell.theta), old.nodes(cell.theta)
    around = [low, r, *(_shifted(cell, old, 0, axis, side) for axis in range(cell.up) for side in (0, 1))]
    for field in (old, upwinded):
        below, above = (_shifted(cell, field, 0, cell.up, side) for side in (0, 1))
        below[..., 0] = where(has_cell(cell, 0), below[..., 0], r[..., 0])
        around += [below, where(has_cell(cell, 1), above, r)]
    flows = _inflows(cell, excess).values()
    for part, (extreme, opposite) in enumerate([(maximum, minimum), (minimum, maximum)]):
        room = mass.nodes(cell.theta) * (extreme.reduce(np.array(around)) - low)
        wanted = sum(extreme(flow, 0.0) for flow in flows) + (1 - 2 * part) * TINY
        out.write(opposite(room, wanted) / wanted, part * cell.nodes, cell.theta)


def _allowed_gain(cell: Cell, excess: Array, allowed: Array, axes: Sequence[int]) -> Any:
    """As much of the excess of each link along these axes as both of its nodes allow."""
    may_gain, may_lose = allowed.nodes(cell.theta), allowed.nodes(cell.theta, cell.nodes)
    gain: Any = 0.0
    for axis, side in product(axes, (0, 1)):
        flow = _links(cell, excess, axis, side) * (1 - 2 * side)
        entering = less(0.0, flow)
        theirs = where(entering, *(_shifted(cell, allowed, first, axis, side) for first in (cell.nodes, 0)))
        gain = gain + flow * minimum(where(entering, may_gain, may_lose), theirs)
    return gain


@kernel()
def correct(cell: Cell, r: Array, excess: Array, allowed: Array, mass: Array, least: Scalar, most: Scalar) -> None:
    """Add the allowed excess to the upwinded r."""
    gain = _allowed_gain(cell, excess, allowed, cell.axes)
    r.write(clamp(r.nodes(cell.theta) + gain / mass.nodes(cell.theta), least, most), element=cell.theta)


@kernel()
def sideways_gains(cell: Cell, out: Array, excess: Array, allowed: Array) -> None:
    """The mass that `correct` adds along each horizontal axis.

    A link has an excess even between like columns, wherever r varies with height. A node beside an open side has only
    one link along that axis, so it must pass this gain on, or it would fill or drain for ever.
    """
    for axis in range(cell.up):
        out.write(_allowed_gain(cell, excess, allowed, [axis]), axis * cell.nodes, cell.theta)
