"""A step of the two-moment microphysics of Morrison et al. (2005, 2009), whose rates are in `morrison/`.

Both forms are pointwise, so they are compiled once and run on each plane of V_theta's nodes. `rho` is rho_d there.
`dense` holds the `Kind` of the graupel or hail. Without `ice`, it and the arrays of ice are not used.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from kernels.forms._parcel import HOMOGENEOUS, Parcel
from kernels.forms.morrison import coalescence, collection, freezing, melting, vapour
from kernels.forms.morrison.flows import Flows
from kernels.forms.morrison.spectra import Cloud, Medium, Spectrum
from kernels.generator import Array, Cell, Columns, Layers, Scalar, kernel, maximum, minimum, where
from pymoist.hydrometeors.two_moment import (
    CONVERSIONS,
    ICE,
    MOST_CRYSTALS,
    RAIN,
    SNOW,
    TRACE,
    WARM_CONVERSIONS,
    Droplets,
    Kind,
)


class Particles:
    """The water at a node as a step changes it, and the amounts that the step has `converted` so far."""

    def __init__(self, air: Parcel, numbers: Sequence[Array], dense: Layers, ice: bool) -> None:
        self.air, self.kinds = air, {"rain": RAIN}
        if ice:
            self.kinds |= {"ice": ICE, "snow": SNOW, "graupel": Kind(*dense.read((len(Kind._fields),)))}
        self._numbers = dict(zip(self.kinds, numbers, strict=False))
        self.n = {name: field.read(())[()] for name, field in self._numbers.items()}
        self.most = {"ice": MOST_CRYSTALS / air.rho} if ice else {}
        self.converted = defaultdict[str, Any](float)

    def convert(self, amounts: Mapping[str, Any]) -> None:
        r = dict(self.air.r)
        for name, amount in amounts.items():
            source, target, _ = CONVERSIONS[name]
            r[source], r[target] = r[source] - amount, r[target] + amount
            self.converted[name] += amount
        self.air = self.air.holding(r)

    def convert_all(self, conversion: str, mask: Any) -> None:
        """The whole of its source, and those particles too."""
        source, target, _ = CONVERSIONS[conversion]
        self.convert({conversion: where(mask, self.air.present[source], 0.0)})
        moved = where(mask, self.n[source], 0.0)
        self.n[source], self.n[target] = self.n[source] - moved, self.n[target] + moved

    def saturate(self, share: Any = 1.0) -> None:
        """Over water. Two limits, not one clamp, so that negative vapour never becomes negative cloud."""
        excess, r = share * self.air.excess(1.0, 0.0), self.air.r
        self.convert({"condensation": where(excess < 0.0, maximum(excess, -r["cloud"]), minimum(excess, r["vapour"]))})

    def flow(self, flows: Flows, dt: Any) -> None:
        condensed = minimum(maximum(self.converted["condensation"], 0.0), self.air.present["cloud"])
        r, self.n, amounts = flows.step(self.air.r, {"cloud": condensed}, self.n, self.most, dt)
        self.air = self.air.holding(r)
        for name, amount in amounts.items():
            self.converted[name] += amount

    def bound(self) -> None:
        """Make each number suit its mass."""
        for name, kind in self.kinds.items():
            n = minimum(self.n[name], self.most[name]) if name in self.most else self.n[name]
            self.n[name] = kind.number(self.air.r[name], n)

    def write_numbers(self) -> None:
        for name, field in self._numbers.items():
            field.write([self.n[name]], element=field.cell.theta)


@kernel(dim=(2,), degree=(0,), ice=(False, True))
def survey(
    cell: Cell,
    tops: Columns,
    levels: Layers,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    r_i: Array,
    r_s: Array,
    r_g: Array,
    n_r: Array,
    n_i: Array,
    n_s: Array,
    n_g: Array,
    dense: Layers,
    *,
    ice: bool,
) -> None:
    """Make the numbers suit the masses, and find the highest of the `levels` at which there is anything to do."""
    air = Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g)[: 6 if ice else 3])
    particles = Particles(air, (n_r, n_i, n_s, n_g), dense, ice)
    for name, kind in particles.kinds.items():
        particles.n[name] = where(particles.n[name] > 0.0, particles.n[name], kind.usual_number(air.r[name], air.rho))
    particles.bound()
    particles.write_numbers()
    condensate = sum(abs(air.r[name]) for name in ("cloud", *particles.kinds))
    busy = condensate + maximum(air.r["vapour"] - air.over_water, 0.0) + (vapour.is_nucleating(air) if ice else 0.0)
    tops.keep_column_max([where(busy > 0.0, levels.read(), 0.0)], levels=True)


@kernel(dim=(2,), degree=(0,), ice=(False, True), measured=(False, True))
def conversions(
    cell: Cell,
    tops: Columns,
    totals: Array,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    r_i: Array,
    r_s: Array,
    r_g: Array,
    n_r: Array,
    n_i: Array,
    n_s: Array,
    n_g: Array,
    dense: Layers,
    concentration: Scalar,
    adjusted: Scalar,
    dt: Scalar,
    *,
    ice: bool,
    measured: bool,
) -> None:
    """All but the fall. If `measured`, it only adds the amount of each conversion to its plane of `totals`.

    With an `adjusted` of 1 the air is saturated over water before ice grows in it, and with 0 only afterwards.
    """
    tops.stop_at()
    start = Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g)[: 6 if ice else 3])
    particles, flows, droplets = Particles(start, (n_r, n_i, n_s, n_g), dense, ice), Flows(), Droplets(concentration)
    particles.bound()
    particles.saturate(adjusted)
    air, medium = particles.air, Medium(particles.air)
    spectra = {name: Spectrum(k, air.present[name], particles.n[name], medium) for name, k in particles.kinds.items()}

    thawing = melting.melting_rates(air, medium, spectra, dt) if ice else {}
    thawing = vapour.evaporate(flows, air, medium, spectra, thawing, dt)
    if ice:
        melting.melt(flows, air, spectra, thawing)
        particles.convert(vapour.deposit(flows, air, medium, spectra, dt, 1 - adjusted))
    particles.saturate()  # what ice has left of the cloud is what can be collected
    cloud = Cloud(droplets, particles.air)
    coalescence.coalesce(flows, cloud, spectra["rain"], air.rho, dt)
    if ice:
        freezing.freeze(flows, air, medium, cloud, spectra["rain"])
        collection.collect(flows, air, cloud, spectra)
    particles.flow(flows, dt)

    particles.saturate()
    if ice:
        _change_at_once(particles, droplets)
    _clear_traces(particles, start)
    if measured:
        for plane, name in enumerate(CONVERSIONS if ice else WARM_CONVERSIONS):
            totals.write(totals.read((1,), plane) + particles.converted[name], plane, cell.theta)
    else:
        particles.bound()
        start.become(particles.air.r)
        particles.write_numbers()


def _change_at_once(particles: Particles, droplets: Droplets) -> None:
    """Cloud ice melts above 0 C, and is snow if it is large. All liquid freezes below -40 C."""
    air = particles.air
    particles.convert_all("ice_melting", air.celsius > 0.0)
    particles.convert_all("ice_to_snow", air.r["ice"] > particles.n["ice"] * ICE.mass(2 * vapour.SNOWFLAKE))
    particles.convert_all("rain_freezing", air.T < HOMOGENEOUS)
    frozen = where(air.T < HOMOGENEOUS, air.present["cloud"], 0.0)
    particles.n["ice"] += frozen / droplets.mass(droplets.volume(frozen, air.rho))
    particles.convert({"cloud_freezing": frozen})


def _clear_traces(particles: Particles, start: Parcel) -> None:
    """Those that are not growing. Transport and decay leave endless tails, which would have to be carried for ever."""
    amounts = {}
    for name in particles.kinds:
        r, conversion = particles.air.r[name], "rain_evaporation" if name == "rain" else f"{name}_sublimation"
        amounts[conversion] = where(abs(r) < TRACE, where(r > start.present[name], 0.0, r), 0.0)
    particles.convert(amounts)
