"""Microphysics with masses and numbers, after Morrison et al. (2005, 2009); kernels/forms/morrison/ has the rates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.description import Time
from pymoist.experiment.fields import LANDED, MODEL_FIELDS, NUMBERS, WARM, WATER, FieldSpec
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import check_seconds, check_truth
from pymoist.hydrometeors.two_moment import (
    CONVERSIONS,
    GRAUPEL,
    HAIL,
    ICE,
    RAIN,
    SNOW,
    WARM_CONVERSIONS,
    Droplets,
    Kind,
    Sorting,
)
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.microphysics import falling

if TYPE_CHECKING:
    from pymoist.spaces import Field

WORDS = {"r_c": "cloud", "r_r": "rain", "r_i": "ice", "r_s": "snow", "r_g": "graupel"}


@dataclass(frozen=True)
class TwoMoment(BaseProcess):
    """Two-moment microphysics, which predicts the numbers of particles too (Morrison et al., 2005, 2009).

    It takes the place of `warm_rain` or `Ice`. Rain, cloud ice, snow, and graupel or hail each have a mixing ratio and
    a number per kg of dry air, `n_r`, `n_i`, `n_s` and `n_g`. Changes of phase conserve internal energy. All
    precipitation that lands is added to `surface_rain` in kg/m2, and its frozen parts also to `surface_snow` and
    `surface_hail`. List it last in `physics`, and use a `Scheme` with limiter=True.

    Args:
        droplets: the fixed number of cloud droplets in a cubic metre. Clean air over the sea has about 70e6.
        ice: whether there is ice. False leaves only cloud and rain, at any temperature.
        hail: whether `r_g` is hail of 900 kg/m3, or else graupel of 400 kg/m3.
        substep: the longest step of the microphysics, in seconds. A longer time step is divided into equal parts.
        saturates_first: whether the air is adjusted to saturation before ice grows. False lets ice grow in all the
            supersaturation that a step's ascent has made, as the cloud model CM1 does.

    Example:
        >>> scheme = pm.Scheme(limiter=True)
        >>> physics = [pm.Smagorinsky(), pm.TwoMoment(droplets=70e6, ice=False)]  # maritime warm rain
    """

    droplets: float = 250e6
    ice: bool = True
    hail: bool = True
    substep: Time = 10.0
    saturates_first: bool = True
    name: ClassVar[str] = "two-moment microphysics"
    _is_source, _of_clouds, _saturates = False, True, True
    _changes, _term = ("theta_vd", *WATER, *NUMBERS.values()), "two_moment"
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        Quantity("the number of droplets", 1e6, 1e10, "per cubic metre").check_number(self.droplets)
        object.__setattr__(self, "substep", check_seconds("the microphysics' substep", self.substep))
        Quantity("the microphysics' substep", 0.1, 3600, "s").check_number(self.substep)
        check_truth(ice=self.ice, hail=self.hail, saturates_first=self.saturates_first)

    @property
    def _kinds(self) -> dict[str, Kind]:
        return {"r_r": RAIN} | ({"r_i": ICE, "r_s": SNOW, "r_g": HAIL if self.hail else GRAUPEL} if self.ice else {})

    @property
    def _speeds(self) -> dict[str, Sorting]:
        return {"r_c": Droplets(self.droplets).fall} | {name: kind.fall for name, kind in self._kinds.items()}

    @property
    def species(self) -> tuple[str, ...]:
        return WATER if self.ice else WARM

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        names = *(NUMBERS[name] for name in self._kinds), *(LANDED[name] for name in self._kinds if name in LANDED)
        return tuple(MODEL_FIELDS[name] for name in dict.fromkeys(names))

    @property
    def rates(self) -> Mapping[str, str]:
        converted = {name: each.long_name for name, each in (CONVERSIONS if self.ice else WARM_CONVERSIONS).items()}
        return converted | {f"{WORDS[n]}_sedimentation": f"gain of {WORDS[n]} by sedimentation" for n in self._speeds}

    def _radii(self, rho: np.ndarray, r_c: np.ndarray, r_i: Any, n_i: Any) -> tuple[np.ndarray, np.ndarray]:
        """The effective radii of cloud and of cloud ice, m."""
        return Droplets(self.droplets).effective_radius(r_c, rho), ICE.effective_radius(r_i, n_i, rho)

    def attach(self, host: Host) -> Action:
        rivals = [each for each in host.physics if each._of_clouds and each._is_source is False]
        if len(rivals) > 1:
            other = next((each for each in rivals if each is not self), self)
            raise InputError(f"TwoMoment is all of the microphysics, so leave out the process {other.name!r}")
        if host.state.frozen and not self.ice:
            raise InputError("TwoMoment(ice=False) is for warm clouds, and another process of this run needs ice")
        microphysics = _Microphysics(self, host)
        return Action(microphysics.step, measure=microphysics.measure)


class _Microphysics:
    """Runs the kernels of kernels/forms/two_moment.py on each plane of nodes."""

    def __init__(self, scheme: TwoMoment, host: Host) -> None:
        state, domain, kinds = host.state, host.state.domain, scheme._kinds
        self._scheme, self._state, self._domain = scheme, state, domain
        self._density = domain.work.array("microphysics", "density", domain.nodes)
        fields = (state.get(name) for name in ("theta_vd", *WATER, *NUMBERS.values()))
        arrays = [self._density, *(field.data if field else domain.nothing(domain.nodes) for field in fields)]
        dense = domain.layer_table(np.tile(kinds.get("r_g", HAIL), (domain.stride, 1)))
        self._planes = [[*(array[:, plane : plane + 1] for array in arrays), dense] for plane in range(domain.nodes)]
        self._levels = domain.layer_table(np.arange(1.0, domain.stride + 1))
        self._tops = np.zeros((domain.nodes, domain.base.size, 1, 1))
        self._survey = domain.pointwise("two_moment.survey", ice=scheme.ice)
        self._convert, self._measure = (
            domain.pointwise("two_moment.conversions", ice=scheme.ice, measured=measured) for measured in (False, True)
        )
        self._fall = falling(host, scheme._speeds, recovered=True)
        self._amounts: np.ndarray | None = None  # (column, plane of nodes, rate, layer)

    def measure(self) -> dict[str, Field]:
        from pymoist.spaces import Field

        domain, names = self._domain, self._scheme.rates
        self._amounts = domain.zeros(domain.nodes * len(names)).reshape(-1, domain.nodes, len(names), domain.stride)
        return {name: Field(domain.theta, self._amounts[:, :, index]) for index, name in enumerate(names)}

    def step(self, time: float, dt: float) -> None:
        from pymoist.spaces import transfer

        domain, scheme, amounts = self._domain, self._scheme, self._amounts
        domain.work.begin("microphysics")
        transfer.density_at_nodes(self._density, self._state)
        for tops, arrays in zip(self._tops, self._planes, strict=True):
            self._survey(tops, self._levels, *arrays)
        tops = self._tops.max(axis=0)
        columns, parts = domain.sweeps.within(tops.ravel()), math.ceil(dt / float(scheme.substep) * (1 - 1e-9))
        numbers = scheme.droplets, float(scheme.saturates_first), dt / parts
        if amounts is not None:
            amounts.fill(0.0)
        for _ in range(parts):
            with self._measuring_fall():
                self._fall(time, dt / parts)
            for plane, arrays in enumerate(self._planes):
                if amounts is not None:  # by a kernel of its own, so that asking for them changes no bit
                    self._measure.over(columns, tops, amounts[:, plane], *arrays, *numbers)
                self._convert.over(columns, tops, None, *arrays, *numbers)

    @contextmanager
    def _measuring_fall(self) -> Iterator[None]:
        """Its rates are the last."""
        amounts, fields = self._amounts, [self._state[name].data for name in self._scheme._speeds]
        before = [] if amounts is None else [field.copy() for field in fields]
        yield
        if amounts is not None:
            amounts[:, :, -len(fields) :] += np.stack(fields, axis=2) - np.stack(before, axis=2)
