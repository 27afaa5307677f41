"""The units and the long name of each statistic."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pymoist.output.statistics.resolved import ADVECTED, IN_CLOUD, SKEWED, VARYING


@dataclass(frozen=True)
class Statistic:
    """Attributes:
    series: whether it has no z.
    over: for a mean over cloud, the share of which it is the mean.
    """

    units: str
    long_name: str
    series: bool = False
    over: str = ""


POWERS = {"m s-1": "m{0} s-{0}", "K": "K{0}", "kg kg-1": "kg{0} kg-{0}"}
OF_TKE = {
    "shear": "production of resolved TKE by shear",
    "buoyancy": "production of resolved TKE by buoyancy",
    "transport": "turbulent transport of resolved TKE",
    "pressure_transport": "pressure transport of resolved TKE",
    "dissipation": "change of resolved TKE by the closure and the ground",
    "storage": "rate of change of resolved TKE",
    "residual": "residual of the budget of resolved TKE",
}
OF_THE_LAYER = {
    "tke": Statistic("m2 s-2", "resolved turbulence kinetic energy"),
    "tke_total": Statistic("m2 s-2", "resolved and subgrid turbulence kinetic energy"),
    **{f"tke_{name}": Statistic("m2 s-3", words) for name, words in OF_TKE.items()},
    "u_ground": Statistic("m s-1", "mean u over the ground"),
    "v_ground": Statistic("m s-1", "mean v over the ground"),
    "inversion_height": Statistic("m", "mean height of the greatest gradient of theta_l", True),
    "stress_depth": Statistic("m", "depth of the boundary layer, by its stress", True),
    "cloud_fraction": Statistic("1", "share of the level that is in cloud"),
    "core_fraction": Statistic("1", "share of the level that is in cloud cores"),
    "cloud_mass_flux": Statistic("kg m-2 s-1", "upward mass flux in cloud"),
    "core_mass_flux": Statistic("kg m-2 s-1", "upward mass flux in cloud cores"),
    "cloud_cover": Statistic("1", "share of the columns that hold cloud", True),
    "liquid_water_path": Statistic("kg m-2", "mean cloud water over the ground", True),
    "cloud_base": Statistic("m", "mean height of cloud base", True, "cloud_cover"),
    "cloud_top": Statistic("m", "mean height of cloud top", True, "cloud_cover"),
    "lowest_cloud_base": Statistic("m", "height of the lowest cloud", True, "any cloud"),
    "highest_cloud_top": Statistic("m", "height of the highest cloud", True, "any cloud"),
}


def mean_of(attributes: Mapping[str, str], series: bool = False) -> Statistic:
    return Statistic(attributes["units"], f"mean {attributes['long_name']}", series)


def fluxes_of(attributes: Mapping[str, str]) -> Iterator[tuple[str, Statistic]]:
    """By the ends of their names."""
    units, words = attributes["units"], attributes["long_name"]
    units = "m2 s-2" if units == "m s-1" else f"{units} m s-1"
    yield "_flux", Statistic(units, f"resolved upward flux of {words}")
    for part in ("subgrid", "numerical", "total", "surface"):
        yield f"_{part}_flux", Statistic(units, f"{part} upward flux of {words}", part == "surface")


def of_field(name: str, attributes: Mapping[str, str]) -> Iterator[tuple[str, Statistic]]:
    units, words = attributes["units"], attributes["long_name"]
    yield name, mean_of(attributes)
    if name in VARYING:
        yield f"{name}_variance", Statistic(POWERS[units].format(2), f"variance of {words}")
    if name in SKEWED:
        yield f"{name}_third_moment", Statistic(POWERS[units].format(3), f"third moment of {words}")
    if name in ADVECTED:
        yield from ((name + end, each) for end, each in fluxes_of(attributes))
    for part, where in (("cloud", "cloud"), ("core", "cloud cores")) if name in IN_CLOUD else ():
        yield f"{part}_{name}", Statistic(units, f"mean {words} in {where}", over=f"{part}_fraction")
