"""Draw sections, plan views, weather maps, profiles, budgets or an animation from a run's folder."""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError
from pymoist.experiment.values import parse_length, parse_number, parse_pressure, parse_whole
from pymoist.parallel.libraries import load

if TYPE_CHECKING:
    from pymoist.plotting.fields import Fields
    from pymoist.plotting.section import Plane, View

PLANES = {
    "x": parse_length,
    "y": parse_length,
    "z": parse_length,
    "lon": parse_number,
    "lat": parse_number,
    "pressure": parse_pressure,
    "level": parse_whole,
}
CHOICES: tuple[str, ...] = (
    "field",
    "perturbation",
    *PLANES,
    "zonal_mean",
    "isentropes",
    "top",
    "between",
    "interval",
    "history",
)
OF_MAPS = ("wind", "polar", "area")
CHOICES += OF_MAPS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no option, draws overview.png and budgets.png. Pictures go into DIR."
    parser.add_argument("folder", metavar="DIR", help="the folder that a run wrote or is writing, or a file in it")
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the file: profiles, budgets, or an output (default: fields)"
    )
    parser.add_argument(
        "--field",
        action="append",
        metavar="NAME[,NAME]",
        help="the fields to draw, a panel each (default: the overview's)",
    )
    parser.add_argument("--perturbation", action="store_true", help="subtract the balanced background")
    parser.add_argument("--x", metavar="M", help="a section across the domain at this x, in m or as 5km")
    parser.add_argument("--y", metavar="M", help="a section along the domain at this y (default in 3D: the middle)")
    parser.add_argument("--z", metavar="M", help="a plan view at this true height")
    parser.add_argument("--pressure", metavar="PA", help="a weather map on this pressure level, in Pa or as 500hPa")
    parser.add_argument("--level", metavar="N", help="a plan view of a level of output points; 1 is the lowest")
    parser.add_argument("--lon", metavar="DEGREES", help="on a sphere, a section along this meridian")
    parser.add_argument("--lat", metavar="DEGREES", help="on a sphere, a section along this parallel")
    parser.add_argument("--zonal-mean", action="store_true", help="a section of the mean along lon, or along x")
    parser.add_argument("--isentropes", action="store_true", help="draw them on vertical sections")
    parser.add_argument("--top", metavar="M", help="end vertical sections at this height")
    parser.add_argument("--between", nargs=2, metavar=("A", "B"), help="draw this part of the axis across the page")
    parser.add_argument("--wind", choices=("barbs", "arrows", "none"), help="how a map shows it (default: barbs aloft)")
    parser.add_argument("--polar", choices=("north", "south"), help="on a sphere, stereographic maps about this pole")
    parser.add_argument(
        "--area", nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"), help="draw this part of a map, in degrees"
    )
    parser.add_argument("--interval", metavar="STEP", help="between contours, in the field's units")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument("--time", metavar="S", help="draw the record nearest to this time or date (default: the last)")
    kinds.add_argument("--animate", action="store_true", help="draw all the records as a GIF")
    kinds.add_argument("--history", action="store_true", help="draw a line or a profile against time")
    kinds.add_argument("--budgets", action="store_true", help="draw the totals of mass, water and energy in time")
    kinds.add_argument("--statistics", action="store_true", help="draw hourly means and time series of profiles.nc")
    kinds.add_argument("--climate", action="store_true", help="draw the means over the second half of a long run")
    kinds.add_argument("--cyclone", action="store_true", help="draw the deepest low's track, strength and structure")
    parser.add_argument("--out", metavar="FILE", help="the picture's name; ends in .png, .pdf, .svg, .jpg or .gif")


def main(args: argparse.Namespace) -> int:
    load("h5py")
    from pymoist.plotting.budgets import budgets
    from pymoist.plotting.climate import climate, storm
    from pymoist.plotting.fields import Fields
    from pymoist.plotting.figures import overview, save
    from pymoist.plotting.statistics import statistics
    from pymoist.plotting.weather.fields import Weather
    from pymoist.plotting.weather.overview import lacking

    folder, file = named_file(args)
    chosen = [name for name in CHOICES if getattr(args, name)]
    if args.budgets and chosen:
        hint = "; for the terms in budgets.nc, write budgets without the dashes" * (folder / "budgets.nc").exists()
        raise InputError(f"--budgets draws time series, so it does not go with --{chosen[0].replace('_', '-')}{hint}")
    if kind := "climate" * args.climate or "cyclone" * args.cyclone:
        if chosen or file != "fields.nc":
            raise InputError(f"--{kind} draws a whole run's folder, and takes no other option but --out")
        print(save((climate if args.climate else storm)(folder), Path(args.out or folder / f"{kind}.png")))
        return 0
    if args.statistics:
        if others := [name for name in chosen if name != "field"]:
            raise InputError(f"--statistics does not go with --{others[0].replace('_', '-')}")
        with Fields(folder, "profiles.nc" if file == "fields.nc" else file) as profiles:
            print(save(statistics(profiles, _names(args)), Path(args.out or folder / "statistics.png")))
        return 0
    everything = not (chosen or args.time or args.animate or args.out)
    with Weather(folder, file) as fields:
        if fields.has_parcels and not args.budgets:
            print(_draw_parcels(fields, folder, args))
        elif everything and not args.budgets and file == "fields.nc":
            print(overview(folder))
            if missing := ", ".join(lacking(fields)):
                print(f"note: the weather overview is incomplete, since {fields.path} lacks {missing}", file=sys.stderr)
        elif not args.budgets:
            print(_draw_fields(fields, folder, args))
            if everything and not fields.chosen and list(fields.coordinates) == ["z"] and len(fields.times) > 1:
                print(_draw_fields(fields, folder, argparse.Namespace(**vars(args) | {"history": True})))
    if args.budgets or everything and file == "fields.nc" and (folder / "series.csv").exists():
        print(save(budgets(folder, fields.case), Path(args.out or folder / "budgets.png")))
    return 0


def named_file(args: argparse.Namespace) -> tuple[Path, str]:
    """The folder and the file's name, from DIR and NAME."""
    folder = Path(args.folder)
    if folder.suffix == ".nc" and not folder.is_dir() and args.name is None:
        return folder.parent, folder.name
    return folder, f"{(args.name or 'fields').removesuffix('.nc')}.nc"


def _names(args: argparse.Namespace) -> list[str]:
    from pymoist.plotting.figures import MOST_PANELS

    names = [name.strip() for names in args.field or () for name in names.split(",")]
    if len(names) > MOST_PANELS:
        raise InputError(f"a picture holds at most {MOST_PANELS} fields")
    return names


def _draw_fields(fields: "Fields", folder: Path, args: argparse.Namespace) -> Path:
    from pymoist.plotting.animation import animate
    from pymoist.plotting.figures import picture, save
    from pymoist.plotting.weather.chart import Chart

    given = {axis: text for axis in PLANES if (text := getattr(args, axis)) is not None}
    planes = [(axis, PLANES[axis](text, f"--{axis}")) for axis, text in given.items()]
    time = None if args.time is None else fields.seconds(args.time, "--time")
    interval = None if args.interval is None else parse_number(args.interval, "--interval")
    names = _names(args)
    views = _views(fields, args, names, planes, fields.record(time))
    if args.isentropes and all(fields.section(view).theta is None for view in views):
        print(f"note: no isentropes are drawn: {_lack_of_isentropes(fields)}", file=sys.stderr)
    of_maps = [name for name in OF_MAPS if getattr(args, name)]
    if of_maps and not any(isinstance(fields.section(view), Chart) for view in views):
        raise InputError(f"--{of_maps[0]} is for maps, and none of these panels is a view from above")

    parts = [fields.path.stem] * (fields.path.name != "fields.nc") + (names or ["overview"])
    parts += ["perturbation"] * args.perturbation
    parts += [f"{axis}{position:.10g}".replace("-", "m") for axis, position in planes]
    parts += ["zonal_mean"] * args.zonal_mean + ["history"] * args.history
    parts += [args.polar] * bool(args.polar) + [end.replace("-", "m") for end in args.area or ()]
    parts += [] if time is None else [f"t{fields.times[fields.record(time)]:.10g}"]
    stem = _stem(parts)
    if args.animate:
        return animate(fields, views, Path(args.out or folder / f"{stem}.gif"), interval)
    return save(picture(fields, views, time, interval), Path(args.out or folder / f"{stem}.png"))


def _draw_parcels(parcels: "Fields", folder: Path, args: argparse.Namespace) -> Path:
    from pymoist.plotting.figures import save
    from pymoist.plotting.trajectories import trajectories

    if others := [name for name in (*CHOICES, "animate") if getattr(args, name) and name not in ("field", "history")]:
        raise InputError(f"parcels take --field, --time, --history and --out, but no --{others[0].replace('_', '-')}")
    names, time = _names(args), None if args.time is None else parcels.seconds(args.time, "--time")
    parts = [parcels.path.stem, *names, *["history"] * args.history]
    parts += [] if time is None else [f"t{parcels.times[parcels.record(time)]:.10g}"]
    return save(trajectories(parcels, names, time, args.history), Path(args.out or folder / f"{_stem(parts)}.png"))


def _stem(parts: list[str]) -> str:
    return re.sub(r"[^\w.]", "_", "_".join(parts))[:200]


def _lack_of_isentropes(fields: "Fields") -> str:
    from pymoist.plotting.fields import THETAS

    if set(THETAS) & set(fields.names):
        return "they need a vertical section against z"
    return f"{fields.path} has none of {', '.join(THETAS)}; name one in its variables"


def _views(
    fields: "Fields", args: argparse.Namespace, names: list[str], planes: list["Plane"], record: int
) -> list["View"]:
    """Any number of the planes may choose among a file's slices, and one may cut what is left."""
    from pymoist.plotting.figures import output_views, overview_views
    from pymoist.plotting.section import ZONAL_MEAN, View

    cuts = [plane for plane in planes if plane[0] not in fields.slices] + [ZONAL_MEAN] * args.zonal_mean
    if len(cuts) > 1:
        first, second = (axis.replace("mean", "zonal-mean") for axis, _ in cuts[:2])
        raise InputError(f"--{second} is not allowed with --{first}: a picture has one plane")
    plane, at = cuts[0] if cuts else None, tuple(plane for plane in planes if plane[0] in fields.slices)
    top = None if args.top is None else parse_length(args.top, "--top")
    *_, across = fields.coordinates
    between = args.between and tuple(PLANES[across](end, "--between") for end in args.between)
    options: dict[str, Any] = {name: True for name in ("perturbation", "isentropes", "history") if getattr(args, name)}
    if args.between and (args.area or args.polar):
        raise InputError("--between does not go with --area or --polar; --area gives the longitudes too")
    area = args.area and tuple(parse_number(end, "--area") for end in args.area)
    given = {"top": top, "between": between, "at": at, "wind": args.wind, "polar": args.polar, "area": area}
    options |= {name: value for name, value in given.items() if value is not None}
    if fields.chosen or len(fields.coordinates) == 1:
        return output_views(fields, View("", plane=plane, **options), names)
    views = [View(name, plane=plane) for name in names] or overview_views(fields, plane, record, not args.perturbation)
    views = [replace(view, **options) for view in views]
    # The overview's one section runs along lat, and its maps along lon.
    return [replace(view, between=None) if view.plane == ZONAL_MEAN != plane else view for view in views]
