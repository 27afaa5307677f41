"""Running sums over the steps, of which a failed step leaves no trace."""

from typing import NamedTuple

import numpy as np

from pymoist.dynamics.budgets.terms import BUOYANCY, OF_TRANSPORT, RATE
from pymoist.spaces import Domain, Field, Space
from pymoist.spaces.kernel import Kernel


class Key(NamedTuple):
    """A term of a field's budget. A `weak` sum of the wind is a weak form, but has fluxes on the open sides."""

    field: str
    term: str
    weak: bool = False


class Sums(dict[Key, Field]):
    """Each sum is made at its first use. If steps may be `retried`, a step writes spare arrays until it is kept."""

    def __init__(self, domain: Domain, retried: bool) -> None:
        super().__init__()
        self._domain, self._retried, rows = domain, retried, np.arange(domain.base.size)
        self._spares: dict[Key, Field] = {}
        self._written: set[Key] = set()
        self._with_faces = domain.sweeps.over(np.append(rows[: domain.owned], rows[domain.face_ghosts]), rows)

    def space(self, key: Key) -> Space:
        """That of the field's unknowns, unless the term is not linear in them."""
        domain = self._domain
        if key.field == "theta_d" or key.term in OF_TRANSPORT:
            return domain.samples
        return domain.theta if key.term in (BUOYANCY, RATE) else domain.dynamic.get(key.field, domain.theta)

    def __missing__(self, key: Key) -> Field:
        return self.setdefault(key, self.space(key).field())

    def next(self, key: Key) -> tuple[Field, Field]:
        """Where to write a sum's next value, and its value so far."""
        given = self[key]
        if not self._retried:
            return given, given
        out = self._spares.get(key) or self._spares.setdefault(key, given.space.field())
        given = out if key in self._written else given
        self._written.add(key)
        return out, given

    def add(self, key: Key, kernel: Kernel, *arguments: np.ndarray | float) -> None:
        """By one of kernels/forms/budgets.py."""
        out, given = self.next(key)
        columns = self._with_faces if out.space.far_edge else self._domain.sweeps.owned
        kernel.over(columns, out.data, given.data, *arguments)

    def begin(self) -> None:
        """Before each try of a step."""
        self._written.clear()

    def keep(self) -> None:
        """After a good one."""
        for key in self._written:
            self[key], self._spares[key] = self._spares[key], self[key]
        self._written.clear()
