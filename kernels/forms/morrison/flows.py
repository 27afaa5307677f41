"""Rates of mass and number between the classes, and the step that they take together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kernels.generator import maximum, minimum
from pymoist.hydrometeors.two_moment import CONVERSIONS

Amounts = Mapping[str, Any]  # by class
NOWHERE = ""
NONE: Amounts = {}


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
        self, r: Amounts, fresh: Amounts, n: Amounts, most: Amounts, dt: Any
    ) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The new masses and numbers, and the amount of each conversion.

        The `fresh` part of a mass has come during the step. No class gains beyond the `most` numbers.
        """
        r, amounts = _decay(r, [flow for _, flow, _ in self._masses], dt, fresh=fresh)
        converted, born = defaultdict[str, Any](float), []
        for (name, flow, seeds), amount in zip(self._masses, amounts, strict=True):
            converted[name] += amount
            born.append(Flow(NOWHERE, flow.target, seeds * amount * (1 / dt)))
        return r, _decay(n, born + self._numbers, dt, most=most)[0], converted


def _decay(
    before: Amounts, flows: list[Flow], dt: Any, fresh: Amounts = NONE, most: Amounts = NONE
) -> tuple[dict[str, Any], Iterable[Any]]:
    """What the classes hold after a step, and what each flow has moved.

    A class loses the same share each second as at the start, x in all, while its gains come in evenly. It keeps
    exp(-x) of what it had and (1 - exp(-x)) / x of the gains, with 1 + x + x^2 / 2 for exp(x). So nothing goes
    negative, however long the step. The classes take their turns in order, each with what those before have given it.
    """
    after = defaultdict[str, Any](float, before)
    amounts = {index: dt * flow.rate for index, flow in enumerate(flows)}
    for source in (NOWHERE, *before):
        losses = [index for index, flow in enumerate(flows) if flow.source == source]
        if source in most:
            after[source] = minimum(after[source], most[source])
        if source != NOWHERE and losses:
            held, available = maximum(before[source], 0.0), maximum(after[source], 0.0)
            inverse = 1 / (held + 1e-100)
            x, old = (
                sum(amounts[index] for index in losses) * inverse,
                minimum(held - fresh.get(source, 0.0), available),
            )
            exposed = (old + (1 + x) * available) / (2 + x * (2 + x))  # the mean of what it holds during the step
            amounts |= {index: amounts[index] * (inverse * exposed) for index in losses}
            after[source] -= minimum(x * exposed, available)
        for index in losses:
            after[flows[index].target] += amounts[index]
    return {name: after[name] for name in before}, amounts.values()
