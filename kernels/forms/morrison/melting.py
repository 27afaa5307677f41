"""Snow and graupel above 0 C (Rutledge and Hobbs, 1984)."""

from collections.abc import Mapping
from typing import Any

from kernels.forms._parcel import Parcel
from kernels.forms.morrison.collection import meeting
from kernels.forms.morrison.flows import NOWHERE, Flows
from kernels.forms.morrison.spectra import Medium, Spectrum
from kernels.generator import maximum, where
from pymoist.constants import C_PL

SHED_DROP = 5.2e-7  # kg, of 1 mm


def melting_rates(air: Parcel, medium: Medium, spectra: Mapping[str, Spectrum], dt: Any) -> dict[str, Any]:
    """PSMLT and PGMLT, by the heat of the air and of the rain that they meet. No step cools the air past 0 C."""
    conductances = {  # W/K
        name: medium.conductivity * spectra[name].surface / air.rho + C_PL * meeting(spectra["rain"], spectra[name])[0]
        for name in ("snow", "graupel")
    }
    warmth = maximum(air.celsius, 0.0) / (air.fusion * (1 + dt * sum(conductances.values()) / air.capacity))
    return {name: conductance * warmth for name, conductance in conductances.items()}


def melt(flows: Flows, air: Parcel, spectra: Mapping[str, Spectrum], rates: Mapping[str, Any]) -> None:
    """Each particle becomes a drop. The rain that melting graupel meets is shed again, in drops of its own size."""
    for name, rate in rates.items():
        flows.mass(f"{name}_melting", rate)
        flows.number(name, "rain", spectra[name].particles_in(rate))
    caught, _, pairs = meeting(spectra["rain"], spectra["graupel"])
    flows.number("rain", NOWHERE, where(air.freezing, 0.0, pairs))
    flows.number(NOWHERE, "rain", where(air.freezing, 0.0, caught * (1 / SHED_DROP)))
