"""What the state of one moment says: means and moments along the levels, and the heights of cloud and inversion."""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics import water
from pymoist.output.statistics.lines import Lines, Operand
from pymoist.timing import timers

Sample = dict[str, np.ndarray]

CLOUDY = 1e-6  # kg/kg of cloud water and cloud ice
BUOYANT = 1e-9  # K; a smaller excess of theta_v is round-off
DEEPEST_LAYER = 205.0  # K; times R_d / g, the height under which an inversion is sought: 6 km on the Earth
VARYING = ("u", "v", "w", "theta_d", "r_v", "theta_l", "theta_v", "r_t")
ADVECTED = ("u", "v", "theta_d", "r_v", "r_c", "theta_l", "theta_v", "r_t")
SKEWED = ("w", "theta_l", "r_t")
IN_CLOUD = ("w", "theta_l", "theta_v", "r_t", "r_c")
TRACER = "tracer "  # before a tracer's name, which may also be that of a statistic


def added(comm: MPI.Comm, parts: Mapping[str, np.ndarray]) -> Sample:
    """Collective: the sums over the ranks, in one reduction."""
    total = packed(parts)
    comm.Allreduce(MPI.IN_PLACE, total, MPI.SUM)
    timers.reduced()
    return unpacked(total, parts)


def packed(sample: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate(list(sample.values()), axis=None)


def unpacked(values: np.ndarray, like: Mapping[str, np.ndarray]) -> Sample:
    found, start = {}, 0
    for name, each in like.items():
        found[name], start = values[start : start + each.size].reshape(each.shape), start + each.size
    return found


class Resolved:
    """Calling it is collective. All that it gives can be averaged in time: a mean over cloud is still times its share.

    Attributes:
        names: of the fields whose means it gives, without the tracers.
        carried: the tracers whose fluxes it gives.
    """

    def __init__(self, lines: Lines, carried: Sequence[str]) -> None:
        state = lines.state
        self._lines, self._state, self._comm, self.carried = lines, state, state.domain.comm, carried
        self._winds = "uv"[: state.domain.dim - 1]
        self.names = ["w", *self._winds, "rho_d", "theta_d", "theta_vd", "theta_e", "T", "p", *state.species]
        self.names += ["theta_l", "theta_v", *["r_t"] * bool(state.species)]
        # In dry air the potential temperatures are all one.
        self._alike = {} if state.species else dict.fromkeys(("theta_d", "theta_l", "theta_v"), "theta_vd")
        self._heights, mesh = self._mean_heights(), state.domain.mesh
        self._highest_inversion = DEEPEST_LAYER * mesh.gas.r_d / mesh.gravity if mesh.gravity else np.inf

    def __call__(self) -> Sample:
        with np.errstate(divide="ignore", invalid="ignore"):  # in the padding
            derived = self._derived()
        fields = {name: self._lines.operand(name) for name in self.names if name not in (*derived, *self._alike)}
        theta_l = derived["theta_l"] if derived else self._lines.sample("theta_vd")
        found = self._means(fields | derived, theta_l)
        found |= self._moments(fields | derived, found, derived.get("theta_v"))
        found["tke"] = np.sum([found[f"{name}_variance"] for name in (*self._winds, "w")], axis=0) / 2
        self._lines.forget()
        return found | self._budget(found)

    def _derived(self) -> Sample:
        if not self._state.species:
            return {}
        found = {each.__name__: each(self._lines) for each in (water.theta_d, water.theta_l, water.r_t)}
        return found | {"theta_v": self._lines.sample("theta_vd") / (1 + found["r_t"])}

    def _means(self, fields: Mapping[str, Operand], theta_l: np.ndarray) -> Sample:
        lines = self._lines
        found = dict(zip(fields, lines.sums(lines.weights, fields, [(name,) for name in fields]), strict=True))
        found["mass"] = lines.sums(lines.volumes, {"rho_d": fields["rho_d"]}, [("rho_d",)])[0]
        found["inversion_height"] = self._inversion(theta_l)
        if self._state.species:
            mass = {name: fields[name] for name in ("rho_d", "r_c")}
            found["liquid_water_path"] = lines.sums(lines.volumes, mass, [tuple(mass)]).sum()
        found = added(self._comm, found)
        return found | {name: found[same] for name, same in self._alike.items()}

    def _moments(self, fields: Mapping[str, Operand], means: Sample, theta_v: np.ndarray | None) -> Sample:
        lines, terms = self._lines, dict[str, tuple[str, ...]]()
        for name in self.names:
            same = self._alike.get(name, name)
            terms |= {f"{name}_variance": (same, same)} if name in VARYING else {}
            terms |= {f"{name}_flux": ("w", same)} if name in ADVECTED else {}
            terms |= {f"{name}_third_moment": (same,) * 3} if name in SKEWED else {}
        terms |= {f"w{name}{name}": ("w", name, name) for name in self._winds} | {"wp": ("w", "p")}
        found, fields = {}, dict(fields)
        if theta_v is not None:
            inside = lines.water("r_c", "r_i") > CLOUDY
            found, buoyant = self._cloud(inside[:, 0, : lines.count]), np.zeros_like(inside)
            buoyant[..., : lines.count] = theta_v[..., : lines.count] > means["theta_v"] + BUOYANT
            for part, mask in (("cloud", inside), ("core", inside & buoyant)):
                fields[part] = share = lines.array(f"share of {part}")
                np.copyto(share, mask)
                terms |= {f"{part}_fraction": (part,)} | {f"{part}_{name}": (part, name) for name in IN_CLOUD}
        distinct = list(dict.fromkeys(terms.values()))
        needed = {name: fields[name] for term in distinct for name in term}
        sums = dict(zip(distinct, lines.sums(lines.weights, needed, distinct, means), strict=True))
        found |= {name: sums[term] for name, term in terms.items()}
        for name in self._state.tracers:
            pair = {"w": fields["w"], "q": lines.operand(name, TRACER)}
            found[TRACER + name], flux = lines.sums(lines.weights, pair, [("q",), ("w", "q")], {"w": means["w"]})
            found |= {f"{TRACER}{name}/_flux": flux} if name in self.carried else {}
        found = added(self._comm, found)
        for part in ("cloud", "core") if self._state.species else ():
            for name in IN_CLOUD:
                found[f"{part}_{name}"] += means[name] * found[f"{part}_fraction"]
            found[f"{part}_mass_flux"] = means["rho_d"] * found[f"{part}_w"]
        if self._state.species:
            found |= self._extremes(found["cloud_fraction"])
        return found

    def _inversion(self, theta: np.ndarray) -> np.ndarray:
        """This rank's part of the mean height of each line's steepest rise."""
        lines, z = self._lines, self._lines.above_ground[:, 0, : self._lines.count]
        if lines.count < 2:
            return np.zeros(())
        z = z[:, : max(2, int(np.searchsorted(self.heights, self._highest_inversion)))]
        slopes = np.diff(theta[:, 0, : z.shape[1]])
        slopes *= 1 / np.diff(z if z.strides[0] else z[0])
        steepest, each = slopes.argmax(axis=1), np.arange(len(z))
        return np.asarray(lines.shares.ravel() @ (z[each, steepest] + z[each, steepest + 1]) / 2)

    def _cloud(self, inside: np.ndarray) -> Sample:
        """This rank's part of the cover, and of that times the mean heights of base and top."""
        lines, each = self._lines, np.arange(len(inside))
        lowest, highest = inside.argmax(axis=1), lines.count - 1 - inside[:, ::-1].argmax(axis=1)
        shares, z = lines.shares.ravel() * inside[each, lowest], lines.above_ground[:, 0]
        return {
            "cloud_cover": shares.sum(),
            "cloud_base": shares @ z[each, lowest],
            "cloud_top": shares @ z[each, highest],
        }

    def _extremes(self, fraction: np.ndarray) -> Sample:
        cloudy = self.heights[fraction > 0]
        values = (1.0, cloudy[0], cloudy[-1]) if cloudy.size else (0.0,) * 3
        return dict(zip(("any cloud", "lowest_cloud_base", "highest_cloud_top"), np.array(values), strict=True))

    @property
    def heights(self) -> np.ndarray:
        """Each level's mean height above the ground."""
        return self._heights["z"]

    def _mean_heights(self) -> Sample:
        lines = self._lines
        z = lines.sums(lines.weights, {"z": lines.above_ground}, [("z",)])[0]
        depths = lines.volumes[:, 0, : lines.count].sum(axis=0)
        lines.forget()
        return added(self._comm, {"z": z, "depths": depths})

    def _budget(self, found: Sample) -> Sample:
        """The terms of the budget of TKE that the resolved flow gives."""
        z, rho, depths = self.heights, found["rho_d"], self._heights["depths"]
        floors = np.cumsum(depths)[:-1]

        def convergence(flux: np.ndarray) -> np.ndarray:
            """For each kg of air. Nothing passes the ground or the lid."""
            return np.asarray(-np.diff(np.interp(floors, z, flux), prepend=0.0, append=0.0) / (rho * depths))

        slopes = {name: np.gradient(found[name], z) if len(z) > 1 else 0.0 for name in self._winds}
        carried = (found["w_third_moment"] + sum(found[f"w{name}{name}"] for name in self._winds)) / 2
        return {
            "tke_shear": -sum(found[f"{name}_flux"] * slope for name, slope in slopes.items()),
            "tke_buoyancy": self._state.domain.mesh.gravity * found["theta_v_flux"] / found["theta_v"],
            "tke_transport": convergence(rho * carried),
            "tke_pressure_transport": convergence(found["wp"] / (1 + found.get("r_t", 0.0))),
        }
