"""The derived variables of water and heat, at the output points."""

import numpy as np

from pymoist import convective_indices
from pymoist.constants import L_F_REF, L_V_REF
from pymoist.diagnostics.measures import ground_areas
from pymoist.diagnostics.points import Points
from pymoist.experiment.fields import ICE, LANDED, NUMBERS, WATER
from pymoist.hydrometeors.single_moment import FAINTEST, PRECIPITATION
from pymoist.hydrometeors.two_moment import HAIL, RAIN, SNOW
from pymoist.spaces import transfer

BATCH = 2048  # columns whose parcels are lifted together, to save memory
# The echo of a given mass and number is the same for hail and graupel, and the limits of hail hold for both.
COUNTED = {"r_r": RAIN, "r_s": SNOW, "r_g": HAIL}


def theta_d(air: Points) -> np.ndarray:
    return np.asarray(air.sample("theta_vd") / air.domain.gas.virtual_factor(air.water("r_v")))


def theta_l(air: Points) -> np.ndarray:
    """theta_d [1 - (L_v r_liquid + L_s r_ice) / (c_pd T)], with the latent heats at 0 C."""
    latent = L_V_REF * air.water("r_c", "r_r") + (L_V_REF + L_F_REF) * air.water(*ICE)
    return np.asarray(theta_d(air) * (1 - latent / (air.domain.gas.c_pd * air.sample("T"))))


def r_t(air: Points) -> np.ndarray:
    return air.water(*WATER)


def relative_humidity(air: Points) -> np.ndarray:
    """Over water. It is found at the nodes, where cloud is saturated."""
    fields, humidity = air.diagnostics.fields(), air.domain.theta.field()
    humidity.assign(air.domain.gas.relative_humidity(*(fields[name].values() for name in ("T", "p", "r_v"))))
    return humidity.sample()


def reflectivity(air: Points) -> np.ndarray:
    """In dBZ, of dry snow and graupel and of rain. Without numbers, each has its spectrum of `Ice`."""
    rho_d, echo = air.sample("rho_d"), 0.0
    for name in (name for name in PRECIPITATION if name in air.state.species):
        r, kind = air.sample(name), PRECIPITATION[name]
        if NUMBERS[name] in air.state.numbers:
            echo += kind.dielectric * COUNTED[name].echo(r, air.sample(NUMBERS[name]), rho_d)
        else:
            echo += kind.echo(rho_d * r)
    return np.asarray(10 * np.log10(np.maximum(echo, 10 ** (FAINTEST / 10))))


def rain_rate(air: Points) -> np.ndarray:
    dt, before = air.last_step()
    return np.asarray((air.sample("surface_rain") - before["surface_rain"].sample()) / dt)


def surface_liquid(air: Points) -> np.ndarray:
    frozen = sum(air.sample(name) for name in dict.fromkeys(LANDED.values()) if air.state.frozen)
    return np.asarray(np.maximum(air.sample("surface_rain") - frozen, 0.0))


def precipitable_water(air: Points) -> np.ndarray:
    """The vapour over each m2, with the masses that the water budget counts."""
    domain = air.domain
    mass, total = domain.theta.field(), domain.surface.field()
    if air.state.species:
        transfer.nodal_mass(mass, air.state["rho_d"])
        vapour = (mass.data * air.state["r_v"].data).reshape(*total.data.shape[:2], -1)
        total.data[...] = vapour.sum(axis=-1, keepdims=True) / ground_areas(domain)
    return total.sample()


def cape(air: Points) -> np.ndarray:
    """Of the air on the ground, lifted along each vertical line of V_theta's nodes."""
    domain, fields = air.domain, air.diagnostics.fields()
    profiles = np.broadcast_arrays(domain.theta.coordinates()[-1], *(fields[n].values() for n in ("p", "T", "r_v")))
    columns = [profile.reshape(len(profile), -1) for profile in profiles]
    found, field = [], domain.surface.field()
    for first in range(0, columns[0].shape[1], BATCH):
        z, p, T, r_v = (profile[:, first : first + BATCH] for profile in columns)
        theta = T[0] / domain.gas.exner_from_pressure(p[0])
        found.append(convective_indices.ascend(z, p, T, r_v, (theta, r_v[0]), domain.gas, domain.mesh.gravity).cape)
    field.assign(np.concatenate(found).reshape(domain.surface.local_shape))
    return field.sample()
