"""A DEPHY case's large-scale forcing, as the model's processes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pymoist.constants import EARTH_ROTATION, GRAVITY
from pymoist.experiment.forces import Coriolis
from pymoist.experiment.quantity import Quantity
from pymoist.inputs.dephy.column import HEAT, TOTAL, WATER, Column, grid, ratio
from pymoist.physics import Nudging, Subsidence, Tendency

FORMS = {"theta_d": HEAT, "r_v": WATER, "u": ("ua",), "v": ("va",)}  # of each of the model's fields


class Forcing:
    """Profiles from the ground to a lid, which is `height` metres up."""

    def __init__(self, column: Column, height: float) -> None:
        self._column, self._file, self._height = column, column.file, height

    def profile(self, name: str, form: str = "", tendency: bool = False) -> Any:
        """A variable as a prescribed input. Heat or water becomes theta_d or r_v, from the `form` that it has."""
        column, profile = self._column, self._file.profile(name)
        z = grid(self._height, column.heights(profile)[0])
        values = column.at(profile, z)
        if form == "ta":
            values /= np.interp(z, column.z, column.exner)
        elif form == "wap":
            values /= -GRAVITY * np.interp(z, column.z, column.rho)
        elif form.startswith("q"):
            values = values * (1 + np.interp(z, column.z, column.r_t)) ** 2 if tendency else ratio(form, values)
        return prescribed(z, np.maximum(values, 0) if form in WATER and not tendency else values, profile.times)

    def coriolis(self) -> Coriolis | None:
        if not self._file.number("forc_geo"):
            return None
        latitude = float(self._file.series("lat")[:, 1].mean())
        Quantity("its lat", -90, 90, "degrees").check_number(latitude)
        f = 2 * EARTH_ROTATION * float(np.sin(np.radians(latitude)))
        return Coriolis(float(f"{f:.10g}"), geostrophic=(self.profile("ug"), self.profile("vg")))

    def processes(self) -> Iterator[Any]:
        file, rates = self._file, {}
        if (forms := file.switched("forc_", ("wa", "wap"))) and np.any(w := self.profile(forms[0], forms[0])):
            yield Subsidence(w, means=True)
        for field, forms in ((field, file.switched("adv_", names)) for field, names in FORMS.items()):
            if forms and np.any(rate := self.profile(f"tn{forms[0]}_adv", forms[0], tendency=True)):
                rates[field] = rate
        if rates:
            yield Tendency(**rates)
        if file.word("radiation") == "tend":
            name = file.first(*(f"tn{form}_rad" for form in HEAT))
            yield Tendency(theta_d=self.profile(name, name[2:-4], tendency=True))
        for field, names in FORMS.items():
            for form in file.switched("nudging_", names)[:1]:
                target = {field: self.profile(f"{form}_nud", form)}
                yield Nudging(self._rate(form), means=True, with_cloud=form in ("thetal", *TOTAL), **target)

    def _rate(self, form: str) -> Any:
        """Of nudging, in 1/s."""
        file = self._file
        if (seconds := file.number(f"nudging_{form}")) < 0:
            return self.profile(file.first(f"nudging_coefficient_{form}", f"nudging_constant_{form}"))
        lowest, pressure = file.number(f"zh_nudging_{form}"), file.number(f"pa_nudging_{form}")
        if not lowest and pressure > 0:
            lowest = round(float(self._column.height(pressure)), 2)
        z = grid(self._height, [lowest - 0.01, lowest])
        return prescribed(z, (z >= lowest - 0.005) / seconds)


def prescribed(z: np.ndarray, values: np.ndarray, times: Any = None) -> Any:
    """A number or a DataArray, without the axes along which it does not change, since those cost time in each step."""
    import xarray

    values = np.atleast_2d(values)
    if (values != values[0]).any():
        return xarray.DataArray(values, {"time": times, "z": z}, ("time", "z"))
    return xarray.DataArray(values[0], {"z": z}, ("z",)) if np.ptp(values) else float(values[0, 0])
