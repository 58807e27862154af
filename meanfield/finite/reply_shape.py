"""The measures of a smooth reply's shape that the 1/n theory and its guards need."""

import math

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats

_MAX_LOGISTIC_CURVATURE = 1 / (6 * math.sqrt(3))
# A reply's largest derivatives are looked for at these chances.
_CHANCES = np.linspace(0, 1, 1001)

# Averages over a standard normal variable are sums over these nodes, with these weights.
NORMAL_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
NORMAL_WEIGHTS = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()


def relative_curvature(agents: Behaviour, chance: Floats) -> Floats:
    """Return F″/F′ at the field where F equals `chance`, or 0 where F is flat."""
    if agents.is_logit:
        return 1 - 2 * chance
    slope = agents.derivative(chance)
    return np.divide(agents.derivative(chance, 2), slope, out=np.zeros_like(slope), where=slope > 0)


def largest_curvature(agents: Behaviour) -> float:
    """Return the largest |R″|, which bounds |F″| whatever the trembles."""
    if agents.is_logit:
        return _MAX_LOGISTIC_CURVATURE
    return float(np.abs(agents.reply.derivative(_CHANCES, 2)).max())


def sharpness(agents: Behaviour) -> Floats:
    """Return the β at which a logit agent's chance would bend as quickly as each entry's does.

    A guard that asks whether a change of the incentive is small must multiply it by this. Trembles
    do not count, as they make the rise of F lower but no wider.
    """
    steepest = agents.reply.steepest
    if agents.is_logit or steepest == 0:
        return agents.beta
    # The logit's largest slope is 1/4, and its largest third derivative is half of that.
    third_derivative = np.abs(agents.reply.derivative(_CHANCES, 3)).max()
    return agents.beta * max(4 * steepest, math.sqrt(2 * third_derivative / steepest))
