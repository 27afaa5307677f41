"""Say what a sounding file holds, give its CAPE and shear, and draw its skew-T."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pymoist.constants import T_REF

if TYPE_CHECKING:
    from pymoist.convective_indices import Environment, Parcel

SHEAR_DEPTHS = (1, 3, 6)  # km
LID = 20e3  # m, of a usual storm's domain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an observed sounding, or an input_sounding file")
    parser.add_argument("--launch", metavar="WHICH", help="among several: its number from 1, or its time")
    parser.add_argument(
        "--out", metavar="FILE", help="the picture; .png, .pdf, .svg or .jpg (default: NAME_skewt.png, in this folder)"
    )


def main(args: argparse.Namespace) -> int:
    from pymoist.convective_indices import Environment, standard_parcels
    from pymoist.inputs.soundings.reader import read

    file = Path(args.file).expanduser()
    reading = read(file, args.launch)
    air = Environment.of(reading.sounding)
    parcels = standard_parcels(air)
    name = "" if reading.launch.startswith("line ") else reading.launch
    figures = "\n".join([*_ends(air), "", *_parcels(parcels), "", *_winds(air)])
    notes = list(reading.notes)
    if air.z[-1] < LID:
        notes.append(f"a lid above {air.z[-1]:.10g} m needs extend=true")
    print(f"{file}: {reading.format}{', ' * bool(name)}{name}", *(f"  {note}" for note in notes), "", figures, sep="\n")

    from pymoist.plotting.figures import save
    from pymoist.plotting.skew_t import skew_t

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a station's name may be in any script
        figure = skew_t(air, parcels["most unstable"], name or file.name, figures)
        print(f"\n{save(figure, Path(args.out or f'{file.stem}_skewt.png'))}")
    return 0


def _ends(air: "Environment") -> Iterator[str]:
    for name, at in {"Ground": 0, "Top": -1}.items():
        yield (
            f"{name:7}{air.z[at]:6.0f} m {air.p[at] / 100:7.1f} hPa {air.T[at] - T_REF:z6.1f} C "
            f"{1000 * air.r_v[at]:6.2f} g/kg"
        )
    yield f"Precipitable water {air.precipitable_water:.1f} mm"


def _parcels(parcels: dict[str, "Parcel"]) -> Iterator[str]:
    yield f"{'Parcel':14}{'CAPE J/kg':>10}{'CIN J/kg':>10}{'LCL m':>7}{'LFC m':>7}{'EL m':>7}"
    for name, parcel in parcels.items():
        levels = "".join(f"{'-' if z is None else round(z):>7}" for z in (parcel.lcl, parcel.lfc, parcel.el))
        yield f"{name:14}{round(parcel.cape):10}{round(parcel.cin):10}{levels}"
    if any(parcel.buoyant[-1] for parcel in parcels.values()):
        yield "The sounding ends below an EL, so CAPE is cut short."


def _winds(air: "Environment") -> Iterator[str]:
    for km in SHEAR_DEPTHS:
        yield f"Shear 0-{km} km " + (f"{air.shear(1000 * km):5.1f} m/s" if air.z[-1] >= 1000 * km else "above the top")
    if air.z[-1] < 6000:
        return
    yield f"Mean wind 0-6 km {_vector(air.mean_wind(0, 6000))}"
    if air.shear(6000) > 1:
        for name, motion in zip(("Right", "Left"), air.supercell_motions(), strict=True):
            yield f"{name:5} mover {_vector(motion)}, helicity 0-3 km {air.helicity(3000, motion):z.0f} m2/s2"


def _vector(wind: complex) -> str:
    return f"({wind.real:z.1f}, {wind.imag:z.1f}) m/s"
