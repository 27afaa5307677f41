"""Transport of rho_d r by the step's own mass flux; kernels/forms/conservative.py gives the equation."""

import math

import numpy as np

from pymoist.spaces import State
from pymoist.transport.pipeline import extend
from pymoist.transport.scalars.advective import AdvectiveTransport
from pymoist.transport.scalars.overturning import Overturning
from pymoist.transport.scalars.substeps import Survey, confine, parts
from pymoist.transport.upwind import REACH

BOUNDED_REACH = 2  # a bounded field spreads by one column, and the flux into that one reads the next


class ConservativeTransport(AdvectiveTransport):
    """The advective scheme predicts r, and its fluxes then move mass between the nodes of V_theta.

    In a uniform wind through uniform air the two give the same answer. With the limiter, the fluxes are corrected
    towards first-order upwinding just enough to make no new extrema (Zalesak, 1979).

    The fields go one after another, through the same work arrays. Early outer iterations take the advective form.
    """

    flux_form = True

    def _set_up(self) -> None:
        super()._set_up()
        domain, fields, bounded = self._domain, self._fields, self._scheme.limiter
        self._survey, self._bounded, self._overturning = Survey(domain, fields), bounded, Overturning(domain)
        nodes = domain.nodes
        self._air, self._links = (domain.work.array("water", name, domain.dim * nodes) for name in ("air", "links"))
        self._masses = [domain.work.array("water", name, nodes) for name in ("old mass", "new mass")]
        self._densities = [domain.zeros(nodes) for _ in range(2)]
        if bounded:
            self._allowed = domain.work.array("water", "allowed", 2 * nodes)
        else:
            ones = domain.layer_table(np.ones((domain.stride, 2 * nodes)))
            self._allowed = np.broadcast_to(ones, (domain.base.size, *ones.shape[1:]))
            self._one, self._departures = domain.theta.field(), domain.zeros(fields * nodes)
            self._one.assign(1.0)
            domain.exchange(self._one.data)
        self._edges = [edge for edge in domain.edges if edge.columns.size]
        if self._edges:
            self._gains = domain.work.array("water", "gains", (domain.dim - 1) * nodes)
            self._sideways_gains = domain.kernel("conservative.sideways_gains")
            self._rim = np.unique(np.concatenate([edge.columns for edge in self._edges]))
        self._nodal_mass = domain.kernel("transfer.nodal_mass")
        self._air_links, self._tracer_links, self._split, self._allowances, self._correct = (
            domain.kernel(f"conservative.{name}")
            for name in ("air_links", "tracer_links", "split", "allowances", "correct")
        )

    def advect(self, new: State, now: State) -> None:
        flux = self._mass_flux
        assert flux is not None
        self.substeps = self._advect(new.scalars, now.scalars, flux.moments, *flux.densities(now, new))

    def _advect(self, out: np.ndarray, source: np.ndarray, flux: np.ndarray, old: np.ndarray, new: np.ndarray) -> int:
        """Collective: step all fields while `flux` takes the density from old to new; return the most sub-steps.

        `source` and `flux` have fresh ghosts. Each sub-step takes an equal share of the flux.
        """
        self._domain.work.begin("water")
        self._air_links(self._air, flux)
        self._domain.exchange(links=self._air)
        self._weigh(old, new)
        fields, count = parts(source, self._domain.nodes), self._wind.substeps
        if self._bounded:
            needed, ranges = self._survey(fields, self._overturning.measure(self._air, *self._masses))
            self._overturning.choose(needed, count)
            self._step(out, source, flux, old, new, ranges, [0.0] * len(fields))
            return count * self._overturning.substeps
        # With no limiter to stop it, round-off on a field's constant part would add up, step after step.
        offsets = [min(max(least, 0.0), most) for least, most in self._survey(fields, 0.0)[1]]
        self._shift(self._departures, source, [-offset for offset in offsets])
        self._step(out, self._departures, flux, old, new, [(-math.inf, math.inf)] * len(fields), offsets)
        self._shift(out, out, offsets)
        return count

    def _weigh(self, *densities: np.ndarray) -> None:
        for mass, density in zip(self._masses, densities, strict=True):
            self._nodal_mass(mass, density)

    def _shift(self, out: np.ndarray, source: np.ndarray, offsets: list[float]) -> None:
        nodes, spare = self._domain.nodes, self._densities[0]
        for target, field, offset in zip(parts(out, nodes), parts(source, nodes), offsets, strict=True):
            np.add(field, np.multiply(self._one.data, offset, out=spare), out=target)

    def _step(
        self,
        out: np.ndarray,
        source: np.ndarray,
        flux: np.ndarray,
        old: np.ndarray,
        new: np.ndarray,
        ranges: list[tuple[float, float]],
        offsets: list[float],
    ) -> None:
        before, count, nodes = old, self._wind.substeps, self._domain.nodes
        for substep, start in enumerate(self._substeps(out, source, count), 1):
            after = new
            if substep < count:
                after = np.subtract(new, old, out=self._densities[substep % 2])
                after *= substep / count
                after += old
            if count > 1:
                self._weigh(before, after)
            for index, (r, q) in enumerate(zip(parts(out, nodes), parts(start, nodes), strict=True)):
                donor, passed = self._move(r, q, flux, before, after, ranges[index])
                if self._boundary_fluxes and index < self._species:
                    self._boundary_fluxes.carry(donor, 1 / count, offsets[index], passed)
            before = after

    def _predict(self, r: np.ndarray, old: np.ndarray, flux: np.ndarray, mask: np.ndarray) -> None:
        """The advective answer in r, and the links that go with it."""
        upwind, links = self._upwind, self._links
        (self._allowed if self._bounded else links)[mask == 0] = 0  # either way, nothing passes to those columns
        chain = extend(
            upwind.chain("theta", r, old), lambda sweep: self._tracer_links.over(sweep, links, upwind.mean, flux)
        )
        upwind.pipeline.run([chain], [mask])
        self._mass.theta.solve(r)

    def _move(
        self,
        r: np.ndarray,
        old: np.ndarray,
        flux: np.ndarray,
        before: np.ndarray,
        after: np.ndarray,
        bounds: tuple[float, float],
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """One field's sub-step. Returns the values that upwinding carried, and what else left through each side."""
        domain, links, allowed, mass = self._domain, self._links, self._allowed, self._masses[1]
        mask = confine(domain, self._wind, r, old, BOUNDED_REACH if self._bounded else REACH, self._overturning.columns)
        self._predict(r, old, flux, mask)
        sweep, share = domain.sweeps.within(mask), 1 / self._wind.substeps
        donor = self._overturning.donor(old, self._air, self._masses, share)
        self._split.over(sweep, r, links, old, donor, self._air, before, after, *self._masses, share)
        domain.exchange(links=links)
        if self._bounded:
            self._allowances.over(sweep, allowed, links, r, old, mass)
            domain.exchange(allowed)
        self._correct.over(sweep, r, links, allowed, mass, *bounds)
        return donor, self._pass_on(r, mask, bounds) if self._edges and mask[self._rim].any() else []

    def _pass_on(self, r: np.ndarray, mask: np.ndarray, bounds: tuple[float, float]) -> list[np.ndarray]:
        """Send out through each open side the excess that the nodes beside it gained along its axis."""
        domain, gains, passed = self._domain, self._gains, []
        moved = np.zeros_like(mask)
        moved[self._rim], gains[self._rim] = mask[self._rim], 0.0
        self._sideways_gains.over(domain.sweeps.within(moved), gains, self._links, self._allowed)
        for edge in self._edges:
            values, masses = edge.cells(r), edge.cells(self._masses[1])[-edge.side]
            passed.append(edge.cells(gains[:, edge.axis * domain.nodes :])[-edge.side])
            kept = values[-edge.side] - np.divide(passed[-1], masses, out=np.zeros_like(masses), where=masses > 0)
            np.copyto(values[-edge.side], np.clip(kept, *bounds), where=masses > 0)
            edge.set_cells(r, values)
        return passed
