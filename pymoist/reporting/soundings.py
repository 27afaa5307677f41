"""Where a run's air is not what its sounding measured, or its domain is too low for that sounding's storms."""

from collections import defaultdict
from collections.abc import Iterator

from pymoist.convective_indices import Environment, lift
from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.sounding import SoundingProfile, above_sea_level

DEEP = 10e3  # m; a lower lid is not meant for storms
STORMY = 500.0  # J/kg of CAPE
OVERLAP = 500.0  # m, over which a sponge barely acts
SLIGHT = 100.0  # m: so much of a sounding may be lost or added without a notice
MOST_GAPS = 3  # named for each column
COLUMNS = {"theta_d": "temperature", "r_v": "humidity", "u": "wind", "v": "wind"}


def about_sounding(experiment: Experiment) -> Iterator[str]:
    """Notices about the part of a sounding that lies between the ground and the lid."""
    given = vars(experiment.atmosphere)
    profiles = [each for each in given.values() if isinstance(each, SoundingProfile)]
    if not profiles:
        return
    mesh, first = experiment.mesh, profiles[0]
    floor = mesh.lowest
    yield from first.sounding._doubts
    yield from _about_height(first, floor, above_sea_level(mesh))
    own = [name for name, each in given.items() if callable(each) and not isinstance(each, SoundingProfile)]
    if own and first.base and first.sounding.altitude is None:
        yield (
            f"the function for {own[0]} does not move with the sounding; if it is made from the sounding's profiles, "
            f"give read_sounding altitude={first.base:.0f}"
        )
    yield from _about_gaps(profiles, floor, mesh.levels[-1])
    if {"theta_d", "r_v"} <= {each.name for each in profiles} and "r_r" in experiment._species:
        yield from _about_storm_top(experiment, first)


def _about_storm_top(experiment: Experiment, profile: SoundingProfile) -> Iterator[str]:
    mesh, sponge, sounding = experiment.mesh, experiment.sponge, profile.sounding
    if (lid := mesh.levels[-1]) < DEEP:
        return
    try:
        parcel = lift(Environment.of(sounding, mesh.gas, mesh.gravity), 0, sounding.theta_d[0], sounding.r_v[0])
    except InputError:  # its air is impossible somewhere above the lid
        return
    clear = lid - (sponge.depth if sponge else 0)
    if parcel.el and parcel.cape > STORMY and (top := profile.base + parcel.el) > clear + OVERLAP:
        where = f"the sponge's base at {clear:.0f} m" if sponge else f"the lid at {lid:.0f} m"
        yield (
            f"the sounding's equilibrium level, {top:.0f} m, is above {where}, which will hold down the tops of "
            "storms; raise the lid"
        )


def _about_height(profile: SoundingProfile, floor: float, mapped: bool) -> Iterator[str]:
    sounding, base = profile.sounding, profile.base
    chosen = sounding.altitude is not None
    if mapped and not chosen and sounding._station_is_estimated:
        yield (
            f"the sounding does not give its station's height above sea level, so it stands at {base:.0f} m, where "
            "the standard atmosphere has its surface pressure; set its altitude to the true height"
        )
    elif base and not chosen:
        yield f"the sounding stands at its station's height, {base:.0f} m, since a terrain file counts from sea level"
    if base - floor > SLIGHT and base > 0:
        yield (
            f"the ground lies up to {base - floor:.0f} m below the sounding's station; the air there is made up, "
            "with a lapse rate of 6.5 K/km and the station's vapour and wind"
            + "; if the terrain counts from the station, set the sounding's altitude to 0"
            * (not chosen)
        )
    elif floor - base > SLIGHT and not chosen:
        cure = "the height of its ground in the terrain's terms"
        if sounding.station and not mapped:
            cure = f"{sounding.station:.0f} if the terrain counts from sea level, or to 0 if from the station"
        yield f"the sounding's lowest {floor - base:.0f} m lie under the ground everywhere; set its altitude to {cure}"


def _about_gaps(profiles: list[SoundingProfile], floor: float, lid: float) -> Iterator[str]:
    """One notice for all the columns that have the same gaps."""
    columns: dict[str, list[str]] = defaultdict(list)
    for column, profile in {COLUMNS[each.name]: each for each in profiles}.items():
        spans = []
        for gap in profile.sounding._gaps:
            low, high = max(gap.low + profile.base, floor), min(gap.high + profile.base, lid)
            if gap.column == column and high - low > SLIGHT:
                spans.append(f"from {low:z.0f} to {high:.0f} m ({gap.filling})")
        if spans:
            more = f", and in {len(spans) - MOST_GAPS} more places" * (len(spans) > MOST_GAPS)
            columns[", ".join(spans[:MOST_GAPS]) + more].append(column)
    for where, names in columns.items():
        yield f"the sounding has no measured {' or '.join(sorted(names))} {where}"
