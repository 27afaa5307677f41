"""Cloud, rain, ice, snow and graupel, after Lin, Farley and Orville (1983); kernels/forms/ice.py has the rates."""

from dataclasses import dataclass
from typing import ClassVar

from pymoist.experiment.fields import WATER
from pymoist.experiment.values import check_truth
from pymoist.hydrometeors.single_moment import CLOUD_ICE, PRECIPITATION
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.microphysics import falling


@dataclass(frozen=True)
class Ice(BaseProcess):
    """All of the microphysics, in place of warm rain: the conversions, then the fall, then the saturation adjustment.

    Each change of phase keeps the internal energy. All that lands is added to surface_rain, in kg/m2.

    Attributes:
        cloud_falls: whether cloud ice falls too. Runs of days need it, or their anvils never clear.
    """

    cloud_falls: bool = False
    name: ClassVar[str] = "ice"
    species: ClassVar[tuple[str, ...]] = WATER
    _is_source, _of_clouds, _saturates = False, True, True
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_truth(cloud_falls=self.cloud_falls)

    def attach(self, host: Host) -> Action:
        from pymoist.spaces import transfer

        state = host.state
        domain, sweeps = state.domain, state.domain.sweeps
        density = domain.work.array("microphysics", "density", domain.nodes)
        air = density, state["theta_vd"].data, *(state[name].data for name in WATER)
        planes = [[array[:, plane : plane + 1] for array in air] for plane in range(domain.nodes)]
        convert, adjust = domain.pointwise("ice.conversions"), domain.pointwise("ice.adjustment")
        speeds = {name: kind.fall for name, kind in PRECIPITATION.items()}
        speeds |= {"r_i": CLOUD_ICE} if self.cloud_falls else {}
        fall = falling(host, speeds, recovered=True)

        def step(time: float, dt: float) -> None:
            domain.work.begin("microphysics")
            transfer.density_at_nodes(density, state)
            clouds = sweeps.holding(state.scalars[:, domain.nodes : len(WATER) * domain.nodes])
            for arrays in planes:
                convert.over(clouds, *arrays, dt)
            fall(time, dt)
            for arrays in planes:
                adjust(*arrays)

        return Action(step)
