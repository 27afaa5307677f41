"""Rates of mass and number between the classes, and the backward step that they take together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kernels.generator import maximum, minimum
from pymoist.hydrometeors.two_moment import CONVERSIONS

NOWHERE = ""


class Flow(NamedTuple):
    """A rate that is never negative, unless it comes from NOWHERE."""

    source: str
    target: str
    rate: Any


class Flows:
    def __init__(self) -> None:
        self._masses: list[tuple[str, Flow, Any]] = []
        self._numbers: list[Flow] = []

    def mass(self, conversion: str, rate: Any, seeds: Any = 0.0) -> None:
        """In kg/kg per second. Each kg makes so many `seeds`, which are new particles of the target."""
        self._masses.append((conversion, Flow(*CONVERSIONS[conversion][:2], rate), seeds))

    def number(self, source: str, target: str, rate: Any) -> None:
        """In particles for each kg and second."""
        self._numbers.append(Flow(source, target, rate))

    def step(
        self, r: Mapping[str, Any], n: Mapping[str, Any], most: Mapping[str, Any], dt: Any
    ) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The new masses and numbers, and the amount of each conversion. No class gains beyond the `most` numbers."""
        r, amounts = _backward(r, [flow for _, flow, _ in self._masses], {}, dt)
        converted, n = defaultdict[str, Any](float), dict(n)
        for (name, flow, seeds), amount in zip(self._masses, amounts, strict=True):
            converted[name] += amount
            if flow.target in n:
                n[flow.target] += seeds * amount
        return r, _backward(n, self._numbers, most, dt)[0], converted


def _backward(
    before: Mapping[str, Any], flows: list[Flow], most: Mapping[str, Any], dt: Any
) -> tuple[dict[str, Any], Iterable[Any]]:
    """What the classes hold after a step, and what each flow has moved (Patankar, 1980).

    A flow takes the same share of its source each second as at the start, but of what is left at the end. So nothing
    goes negative, and a balance of gains and losses is the same for any step. The classes take their turns in order,
    each with what those before have given it.
    """
    after = defaultdict[str, Any](float, before)
    amounts = {index: dt * flow.rate for index, flow in enumerate(flows)}
    for source in (NOWHERE, *before):
        losses = [index for index, flow in enumerate(flows) if flow.source == source]
        if source in most:
            after[source] = minimum(after[source], most[source])
        if source != NOWHERE and losses:
            held, wanted = maximum(before[source], 0.0), sum(amounts[index] for index in losses)
            available = maximum(after[source], 0.0)
            share = available / (held + wanted + 1e-200)
            amounts |= {index: share * amounts[index] for index in losses}
            after[source] -= minimum(share * wanted, available)
        for index in losses:
            after[flows[index].target] += amounts[index]
    return {name: after[name] for name in before}, amounts.values()
