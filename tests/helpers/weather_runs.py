"""Small runs' folders for maps and exports: a hand-made globe whose every value is known, and a real region."""

from datetime import datetime

import h5py
import numpy as np

import pymoist as pm

RADIUS, SCALE, SPEED = 6e6, 7e3, 20.0  # m, m, m/s
Z, LAT, LON = np.arange(250, 14e3, 500), np.arange(-87.5, 90, 5), np.arange(0, 360, 5.0)
LOW, HIGH, PEAK = (340, 52.5), (200, -32.5), (90, 32.5)


def bump(place):
    return np.exp(-((pm.great_circle(LON, LAT[:, None], *place) / 0.2) ** 2))


def write_globe(folder, without=(), date="2011-01-15 12:00:00"):
    """Isothermal pressure with a low and a high, and a mountain. The air turns about the axis through 0°E, 0°N.

    So it blows over the north pole from 90°E to 90°W. It rains 1 mm, and then 3 mm more, in six hours each.
    """
    ground, at_sea = 3e3 * bump(PEAK), 101000 - 3000 * bump(LOW) + 2000 * bump(HIGH)
    z, lon, lat = Z[:, None, None] + (1 - Z[:, None, None] / 14e3) * ground, np.radians(LON), np.radians(LAT)[:, None]
    aloft = {"u": -SPEED * np.sin(lat) * np.cos(lon), "v": SPEED * np.sin(lon), "w": 0.1, "T": 290 - z / 200}
    aloft["p"] = at_sea * np.exp(-z / SCALE)
    values = {name: np.broadcast_to(each, z.shape) for name, each in aloft.items()}
    values |= {"sea_level_pressure": at_sea, "surface_pressure": at_sea * np.exp(-ground / SCALE)}
    values = {name: np.array([each] * 3) for name, each in values.items()}
    values["surface_rain"] = np.multiply.outer([0, 1, 4], bump(LOW))
    with h5py.File(folder / "fields.nc", "w") as file:
        file.update({"time": [0.0, 21600, 43200], "z": Z, "lat": LAT, "lon": LON})
        file.update({"altitude": z, "surface_altitude": ground})
        file.update({name: each for name, each in values.items() if name not in without})
        file.attrs.update({"case": "made", "planet_radius": RADIUS} | ({"start_date": date} if date else {}))
    return at_sea, ground


def run_region(folder):
    """A wind of 10 m/s along x over a hill, 200 km across. One parcel leaves by the eastern side."""

    def hill(x, y):
        return 600 * np.exp(-(((x - 100e3) / 30e3) ** 2) - ((y - 80e3) / 30e3) ** 2)

    outputs = [
        pm.Parcels([(199.5e3, 20e3, 3e3), (50e3, 20e3, 3e3)], ["u"], every=20),
        pm.Output("levels", ["u", "v", "altitude"], every=80, pressure=[70000, 96000]),
        pm.Output("cuts", ["w"], every=80, y=[50e3, 90e3]),
    ]
    experiment = pm.Experiment(
        mesh=pm.Mesh.box(200e3, 160e3, 8e3, cells=(10, 8, 8), terrain=hill, centre=(-179.5, 60)),
        dt=20,
        end=80,
        date=datetime(2011, 1, 15, 23, 59),
        atmosphere=pm.DryAir(theta=lambda z: 290 + z / 300, u=10.0),
        outputs=outputs,
    )
    return pm.run(experiment, folder, picture=False)
