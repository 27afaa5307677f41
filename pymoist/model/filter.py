"""Digital filter initialisation (Lynch and Huang, 1992), which takes the fast waves out of a start.

The dynamics alone run backwards and then forwards from the start, for half of the span each way. The wind, rho_d and
theta_vd become their mean over that time, weighted by Dolph's window (Lynch, 1997). Of the oscillations whose period is
shorter than the span, at most 9% remains. The model runs backwards with its wind and its rotation reversed.
"""

import math
from collections.abc import Callable

import numpy as np

from pymoist.dynamics.step import Stepper
from pymoist.errors import BlowUp, InputError
from pymoist.spaces import State

LEAST_STEPS = 4  # each way
COURANT = 1.0  # in the fastest cell at the start


def dolph(steps: int) -> np.ndarray:
    """The weights of the start and of so many steps after it. Those before it are the same, and all add up to 1."""
    count = 2 * steps + 1
    x = np.cos(np.pi * np.arange(steps + 1) / count) / np.cos(np.pi / (2 * steps))
    response = np.polynomial.Chebyshev.basis(2 * steps)(x)
    return np.asarray(np.fft.irfft(response / response[0], count)[: steps + 1])


def filter_start(
    state: State, span: float, longest: float, make_stepper: Callable[[State, float, bool], Stepper]
) -> None:
    """Collective. `make_stepper` is given a state, a step of at most `longest`, and whether it is to run backwards."""
    change, steps = np.zeros_like(state.dynamic), 0
    for backwards in (True, False):
        moving, signs = state.copy(), np.ones((state.dynamic.shape[1], 1))
        signs[: state.velocity.shape[1]] = -1 if backwards else 1
        moving.dynamic *= signs
        stepper = make_stepper(moving, span / 2 / steps if steps else longest, backwards)
        if not steps:
            courant, ratio = stepper.courant_and_cfl_ratio()
            steps = max(LEAST_STEPS, math.ceil(span / 2 / longest * max(1.0, courant / COURANT, ratio)))
            stepper.set_step(span / 2 / steps)
        for weight in dolph(steps)[1:]:
            try:
                stepper.step()
            except BlowUp as error:
                raise InputError(f"the start blew up in its digital filter: {error}") from None
            change += weight * (signs * moving.dynamic - state.dynamic)
        del stepper
    state.dynamic += change
    state.exchange()
