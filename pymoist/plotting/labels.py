"""Symbols, units and times as pictures show them."""

import re

from matplotlib import font_manager, rcParams

from pymoist.dates import date_at
from pymoist.plotting.section import ANGLES, VERTICAL, ZONAL_MEAN, Section

SYMBOLS = {
    "theta_e": r"\theta_e",
    "theta_d": r"\theta_d",
    "theta_vd": r"\theta_{vd}",
    "rho_d": r"\rho_d",
    "surface_pressure": "p_s",
    "relative_humidity": "H",
    "reflectivity": "Z",
    "sea_level_pressure": "p_0",
    "surface_temperature": "T_s",
    "vorticity": r"\zeta",
    **{name: name for name in ("u", "v", "w", "T", "p", "r_v", "r_c", "r_r", "r_i", "r_s", "r_g")},
    **{name: name for name in ("n_r", "n_i", "n_s", "n_g")},
}
UNITS = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics. A character that no chosen font has is shown by number."""
    families = [font_manager.FontProperties(family=[family]) for family in rcParams["font.family"]]
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    lacking = {ord(each) for each in text if each != "\n" and not any(f.get_char_index(ord(each)) for f in fonts)}
    return text.translate({code: f"[U+{code:04X}]" for code in lacking}).replace("$", r"\$")


def symbol(section: Section) -> str:
    """The field's symbol, primed if it is a perturbation."""
    name, prime = section.view.name, "′" if section.view.perturbation else ""
    return f"${SYMBOLS[name]}${prime}" if name in SYMBOLS else literal(name) + prime


def units(section: Section) -> str:
    """The field's units with raised exponents, or nothing for a pure number."""
    if section.units == "1":
        return ""
    return literal(re.sub(r"(?<=[a-zA-Z])-?[0-9]+", lambda match: match[0].translate(_RAISED), section.units))


def quantity(section: Section, power: int = 0) -> str:
    """The symbol and units, for an axis or a colour bar whose numbers are in that power of ten."""
    scaled = f"{'10' + str(power).translate(_RAISED) if power else ''} {units(section)}".strip()
    if section.palette and section.view.name not in SYMBOLS:  # the map's title names it
        return scaled
    return f"{symbol(section)} ({scaled})" if scaled else symbol(section)


def title(section: Section) -> str:
    """The field in words, and the plane that it is cut on."""
    words = literal(section.long_name)
    if words != section.view.name:
        words = words[:1].upper() + words[1:]
    if section.view.perturbation:
        words += " perturbation"
    return words + where(section) + ", with isentropes" * (section.theta is not None)


def where(section: Section) -> str:
    """Its plane, as words to follow the field's."""
    words = ""
    if section.plane == ZONAL_MEAN:
        words += ", zonal mean"
    elif section.plane and section.plane[0] == "level":
        words += " on the lowest level" if section.plane[1] == 1 else f" on level {section.plane[1]:g}"
    planes = [plane for plane in (section.plane, *section.at) if plane and plane[0] not in ("level", "mean")]
    planes.sort(key=lambda plane: (plane[0] in VERTICAL, plane[0]))
    return words + (f" at {', '.join(place(*plane) for plane in planes)}" if planes else "")


def place(axis: str, position: float) -> str:
    if axis in ANGLES:
        return angle(axis, position)
    if axis == "pressure":
        return f"{position / 100:.5g} hPa"
    return f"{axis} = " + (f"{position / 1000:.5g} km" if position >= 1000 else f"{position:.4g} m")


def angle(axis: str, degrees: float) -> str:
    """Such as 120°W or 45°N."""
    signed = (degrees + 180) % 360 - 180 if axis == "lon" else degrees
    side = ("EW" if axis == "lon" else "NS")[int(signed < 0)] * int(signed % 180 != 0)
    return f"{round(abs(signed), 2):g}°{side}"


def time_unit(longest: float) -> tuple[float, str]:
    """The seconds in, and the name of, the unit that suits times up to `longest` (s)."""
    if longest >= 2 * 86400:
        return 86400, "days"
    return (3600, "h") if longest > 3 * 3600 else (1, "s")


def duration(seconds: float) -> str:
    """Such as 36 h or 20 min."""
    size, unit = next((each for each in UNITS[1:] if seconds >= each[0]), UNITS[-1 if seconds else 1])
    return f"{seconds / size:.4g} {unit}"


def heading(section: Section, longest: float) -> str:
    """The case, and the date or else the time, in the unit that suits a run of length `longest` (s)."""
    if (start := section.date) and "time" not in section.axes:
        mean = "" if section.since is None else f"mean from {date_at(start, section.since)} to "
        lead = f"+{duration(section.time)} from {date_at(start, 0)}"
        return ", ".join(filter(None, (literal(section.case), f"{mean}{date_at(start, section.time)} UTC ({lead})")))
    seconds, unit = time_unit(longest)
    when = f"t = {section.time / seconds:.6g} {unit}"
    if "time" in section.axes:
        when = "" if section.since is None else "means over each interval"
    elif section.since is not None:
        # The largest unit in which both ends are short numbers.
        ends = section.since, section.time
        exact = (each for each in UNITS if all(abs(end / each[0] - round(end / each[0], 2)) < 1e-9 for end in ends))
        seconds, unit = next((each for each in exact if each[0] <= seconds), UNITS[-1])
        when = f"mean from {section.since / seconds:.8g} to {section.time / seconds:.8g} {unit}"
    return ", ".join(filter(None, (literal(section.case), when)))
