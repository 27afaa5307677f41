"""The built-in cases. Each is a function whose keyword parameters are its settings."""

from collections.abc import Callable

from pymoist import Experiment
from pymoist.cases.aquaplanet import aquaplanet
from pymoist.cases.arm import arm
from pymoist.cases.baroclinic_wave import baroclinic_wave
from pymoist.cases.bomex import bomex
from pymoist.cases.convective_layer import convective_layer
from pymoist.cases.density_current import density_current
from pymoist.cases.dephy import dephy
from pymoist.cases.dry_bubble import dry_bubble
from pymoist.cases.dycoms import dycoms
from pymoist.cases.forecast import forecast
from pymoist.cases.gabls1 import gabls1
from pymoist.cases.global_baroclinic_wave import global_baroclinic_wave
from pymoist.cases.global_gravity_wave import global_gravity_wave
from pymoist.cases.global_moist_wave import global_moist_wave
from pymoist.cases.gravity_wave import gravity_wave
from pymoist.cases.held_suarez import held_suarez
from pymoist.cases.moist_bubble import moist_bubble
from pymoist.cases.moist_bubble_3d import moist_bubble_3d
from pymoist.cases.mountain_wave import mountain_wave
from pymoist.cases.orographic_rain import orographic_rain
from pymoist.cases.rain_bubble import rain_bubble
from pymoist.cases.rcemip import rcemip
from pymoist.cases.rico import rico
from pymoist.cases.schaer_mountain import schaer_mountain
from pymoist.cases.solid_body_rotation import solid_body_rotation
from pymoist.cases.sounding import sounding
from pymoist.cases.squall_line import squall_line
from pymoist.cases.supercell import supercell
from pymoist.cases.tropical_cyclone import tropical_cyclone

CASES: dict[str, Callable[..., Experiment]] = {
    "moist_bubble": moist_bubble,
    "dry_bubble": dry_bubble,
    "gravity_wave": gravity_wave,
    "rain_bubble": rain_bubble,
    "moist_bubble_3d": moist_bubble_3d,
    "baroclinic_wave": baroclinic_wave,
    "solid_body_rotation": solid_body_rotation,
    "density_current": density_current,
    "squall_line": squall_line,
    "supercell": supercell,
    "bomex": bomex,
    "rico": rico,
    "convective_layer": convective_layer,
    "gabls1": gabls1,
    "dycoms": dycoms,
    "arm": arm,
    "dephy": dephy,
    "rcemip": rcemip,
    "sounding": sounding,
    "mountain_wave": mountain_wave,
    "schaer_mountain": schaer_mountain,
    "orographic_rain": orographic_rain,
    "global_baroclinic_wave": global_baroclinic_wave,
    "global_moist_wave": global_moist_wave,
    "global_gravity_wave": global_gravity_wave,
    "held_suarez": held_suarez,
    "aquaplanet": aquaplanet,
    "tropical_cyclone": tropical_cyclone,
    "forecast": forecast,
}
