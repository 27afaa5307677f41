"""Radiative-convective equilibrium over a sea of one temperature, under a fixed sun and without rotation."""

import numpy as np

import pymoist as pm

HEIGHT, TROPOPAUSE, PRESSURE, LAPSE = 33e3, 15e3, 101480.0, 6.7e-3  # m, m, Pa; K/m of virtual temperature
DEPTHS = (0, 3e3, 17e3, HEIGHT), (75, 500, 500, 2000)  # heights, and about how deep 58 layers are there
MEANS = ["rain_rate", "latent_heat_flux", "sensible_heat_flux", "outgoing_longwave", "absorbed_shortwave"]
FIELDS = ["u", "v", "w", "T", "p", "r_v", "r_c", "r_r", "r_i", "r_s", "r_g", "relative_humidity", "radiative_heating"]


def sounding(sst: float) -> pm.MoistAir:
    """The protocol's analytic one."""
    z, rate = np.linspace(0, HEIGHT, 3301), pm.constants.GRAVITY / pm.constants.R_D
    q_0 = np.interp(sst, (295, 300, 305), (12e-3, 18.65e-3, 24e-3))
    q = np.where(z <= TROPOPAUSE, q_0 * np.exp(-z / 4000 - (z / 7500) ** 2), 1e-14)
    T_v = sst * (1 + 0.608 * q_0) - LAPSE * np.minimum(z, TROPOPAUSE)
    p = PRESSURE * (T_v / T_v[0]) ** (rate / LAPSE) * np.exp(-rate * np.maximum(z - TROPOPAUSE, 0) / T_v)
    theta = T_v / (1 + 0.608 * q) / pm.thermodynamics.exner_from_pressure(p)
    return pm.MoistAir(theta=np.c_[z, theta].tolist(), vapour=np.c_[z, q / (1 - q)].tolist(), surface_pressure=PRESSURE)


def rcemip(
    degree: int = 0, cells: tuple[int, ...] | None = None, sst: float = 300.0, side: float = 72e3, stride: int = 2
) -> pm.Experiment:
    """Deep convection in equilibrium with radiation: RCEMIP's RCE_small (Wing et al., 2018), on a coarser grid."""
    if not 295 <= sst <= 305:
        raise pm.InputError(f"sst must be from 295 to 305 K, for which the protocol has a sounding, not {sst:g}")
    cells, z = cells or (24 >> degree, 24 >> degree, 58 >> degree), np.linspace(0, HEIGHT, 3301)
    below = np.append(0, np.cumsum(1 / np.interp((z[1:] + z[:-1]) / 2, *DEPTHS)))
    levels = list(np.interp(np.linspace(0, below[-1], cells[-1] + 1), below, z))
    return pm.Experiment(
        name="rcemip",
        mesh=pm.Mesh.box(side, side, HEIGHT, cells, levels=levels),
        degree=degree,
        dt="auto",
        end="30d",
        output_every="12h",
        variables=[*FIELDS, "precipitable_water", "surface_rain", *MEANS],
        precision="single",
        profiles_every="6h",
        profiles_mean=True,
        atmosphere=sounding(sst),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=600.0))],
        physics=[
            pm.Radiation(sun=pm.Sun(constant=551.58, zenith=42.05), albedo=0.07, stride=stride),
            pm.SurfaceLayer(roughness="sea", temperature=sst, gustiness=1.0),
            pm.Smagorinsky(lengths="separate"),
            pm.Ice(cloud_falls=True),
        ],
        sponge=pm.Sponge(10e3, 0.01, "w"),
        outputs=[pm.Output("means", [*MEANS, "surface_longwave", "surface_shortwave"], every="1d", mean=True)],
        scheme=(pm.Scheme if degree else pm.Scheme.fast)(
            limiter=True, water_transport="conservative", off_centring=0.51
        ),
    )
