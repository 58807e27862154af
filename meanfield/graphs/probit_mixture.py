"""A reply written as a sum of normal distribution functions, so that noise can be averaged out.

If h is normal with the variance v, then E Φ(s h) = Φ(s E[h] / √(1 + s² v)). The Fourier transform
of such a sum has a closed form too. See docs/networks.md, "Trembles and other replies".
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from meanfield.checks import Floats
from meanfield.reply import LOGIT, PROBIT_SCALE, FunctionReply, Reply

# Averaging σ over a little noise softens it by 1/2 of the variance near a field of 0, and by less
# further out. This is the value at the fields that linked agents usually have.
_LOGIT_SOFTENING = 0.44
_MAX_FIT_ERROR = 2e-4
_CLOSE_ENOUGH = 3e-5
_MAX_FIT_ROUNDS = 150
# A user's function is fitted by terms centred where it has made these shares of its rise.
_CENTRE_SHARES = LOGIT.chance(np.sinh(np.linspace(-2.8, 2.8, 33)))
# Their scales are these multiples of that of the one probit which is as steep as the function.
_SCALE_MULTIPLES = np.array([*(3.5 * 0.7 ** np.arange(9)), *(0.1 * 0.4 ** np.arange(9))])
_FITTED_EVERY = 40  # points of the function's table
_QUARTILES_APART = 1.349  # standard deviations
_NARROWEST_RISE = 1e-6
_LARGEST_FIELD = 1e12


class ProbitMixture(NamedTuple):
    """R(h) ≈ least_stag + Σₖ weightₖ Φ(scaleₖ (h − centreₖ)).

    Attributes:
        least_stag: the chance of stag at the lowest fields.
        least_hare: the chance of hare at the highest fields.
        error: the largest difference from the reply that it stands for.
    """

    weights: Floats
    scales: Floats
    centres: Floats
    least_stag: float = 0.0
    least_hare: float = 0.0
    error: float = 0.0

    def chances(self, field: Floats, noise: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the chances of stag and of hare, given the variance of normal `noise` in h."""
        from scipy.special import ndtr

        spread = np.sqrt(1 + np.multiply.outer(noise, self.scales**2))
        z = self.scales * np.subtract.outer(field, self.centres) / spread
        return self.least_stag + ndtr(z) @ self.weights, self.least_hare + ndtr(-z) @ self.weights

    @property
    def middle(self) -> float:
        """The chance of stag halfway between the lowest and the highest."""
        return float(1 + self.least_stag - self.least_hare) / 2

    def kernel(self, omega: Floats) -> Any:
        """Return the complex K for which R(h) = middle + ∫₀^∞ Im(K(ω) exp(iωh)) dω."""
        by_term = omega[..., None]
        terms = np.exp(-((by_term / self.scales) ** 2) / 2 - 1j * by_term * self.centres)
        return terms @ self.weights / (math.pi * omega)

    def highest_frequency(self, error: float) -> float:
        """Return the ω beyond which the kernel adds less than about `error`."""
        return float((self.scales * self._deviations(error)).max(initial=1e-3))

    def widest_field(self, error: float) -> float:
        """Return the |h| beyond which the chance is within about `error` of its limit."""
        return float((np.abs(self.centres) + self._deviations(error) / self.scales).max(initial=1))

    def _deviations(self, error: float) -> Floats:
        """Return after how many standard deviations each term has fallen to `error`."""
        return np.asarray(np.sqrt(2 * np.log(np.maximum(self.weights / error, 1))))


# This was fitted by least squares.
LOGIT_MIXTURE = ProbitMixture(
    weights=np.array([0.255804, 0.583132, 0.161064]),
    scales=np.array([0.905412, 0.576361, 0.363614]),
    centres=np.zeros(3),
    error=1e-4,
)
_PROBIT = ProbitMixture(np.ones(1), np.array([PROBIT_SCALE]), np.zeros(1))


def mixture_of(reply: Reply) -> ProbitMixture:
    """Return the mixture that stands for a smooth reply."""
    if isinstance(reply, FunctionReply):
        return _fitted(reply)
    return LOGIT_MIXTURE if reply == LOGIT else _PROBIT


def can_be_averaged(reply: Reply) -> bool:
    """Return whether the reply is smooth, and a mixture is close enough to stand for it."""
    return reply.is_smooth and mixture_of(reply).error <= _MAX_FIT_ERROR


def softening(reply: Reply) -> float:
    """Return the c for which noise of the variance e turns R(h) into about R(h / √(1 + c e)).

    That is exact for the probit. For a user's function, c only says how much noise matters.
    """
    if reply == LOGIT:
        return _LOGIT_SOFTENING
    mixture = mixture_of(reply)
    return max(float(mixture.weights @ mixture.scales**2 / max(mixture.weights.sum(), 1e-9)), 1e-9)


def noise_behind(softened: Floats, slope: Floats, reply: Reply) -> Floats:
    """Return the variance e of the noise in each field that lowers `slope` to `softened`."""
    ratio = np.divide(slope, softened, out=np.ones(len(slope)), where=softened > 0)
    return np.asarray((ratio**2 - 1) / softening(reply))


@lru_cache(maxsize=8)
def single_probit(reply: Reply) -> ProbitMixture:
    """Return the one probit with the reply's limits and quartiles, which is rough but quick.

    The reply may have steps, and the `error` is not measured.
    """
    low, high = reply.chance(np.array([-_LARGEST_FIELD, _LARGEST_FIELD]))
    first, centre, third = _fields_at(reply, np.array([0.25, 0.5, 0.75]))
    scale = _QUARTILES_APART / max(third - first, _NARROWEST_RISE)
    weight = np.array([high - low])
    return ProbitMixture(weight, np.array([scale]), np.array([centre]), low, 1 - high, math.inf)


def _fields_at(reply: Reply, shares: Floats) -> Floats:
    """Return the fields at which the reply has made these shares of its whole rise."""
    below = np.full(len(shares), -_LARGEST_FIELD)
    above = -below
    low, high = reply.chance(below), reply.chance(above)
    for _ in range(80):  # bisection
        middle = (below + above) / 2
        reached = reply.chance(middle) >= low + shares * (high - low)
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return above


@lru_cache(maxsize=8)
def _fitted(reply: FunctionReply) -> ProbitMixture:
    """Return a mixture fitted to a user's function by nonnegative least squares."""
    from scipy.special import ndtr

    fields, chances, _ = reply.table
    low, rise = chances[0], chances[-1] - chances[0]
    if rise < _MAX_FIT_ERROR:
        return _PROBIT._replace(weights=np.zeros(1), least_stag=low, least_hare=1 - low, error=rise)
    steepest_scale = reply.steepest * math.sqrt(2 * math.pi) / rise
    grid = np.meshgrid(steepest_scale * _SCALE_MULTIPLES, _fields_at(reply, _CENTRE_SHARES))
    scales, centres = (values.ravel() for values in grid)
    # Far out, where all terms are flat, a few points say as much as many.
    rising = np.abs(chances - low - rise / 2) < rise * (0.5 - 1e-7)
    spacing = np.where(rising, _FITTED_EVERY, 25 * _FITTED_EVERY)
    used = np.arange(len(fields)) % spacing == 0
    terms = ndtr(scales * (fields[used, None] - centres))
    try:
        weights = _few_weights(terms, chances[used] - low)
    except RuntimeError:  # It has not converged.
        return _PROBIT._replace(error=math.inf)
    kept = weights > 1e-7
    weights = weights[kept] * rise / weights[kept].sum()
    mixture = ProbitMixture(weights, scales[kept], centres[kept], low, 1 - chances[-1])
    error = np.abs(mixture.chances(fields[::4])[0] - chances[::4]).max()
    return mixture._replace(error=max(float(error), _CLOSE_ENOUGH))


def _few_weights(terms: Floats, target: Floats) -> Floats:
    """Return nonnegative weights, most of them 0, with which the columns sum to about `target`.

    Columns are added one at a time until the fit is close enough, since each slows every sweep.
    """
    from scipy.optimize import nnls

    weights = np.zeros(terms.shape[1])
    for _ in range(_MAX_FIT_ROUNDS):
        residual = target - terms @ weights
        if np.abs(residual).max() < _CLOSE_ENOUGH:
            break
        chosen = weights > 0
        # A column helps only by the part of it that the chosen ones cannot make.
        basis, _ = np.linalg.qr(terms[:, chosen])
        new_lengths = np.sqrt(np.abs((terms**2).sum(axis=0) - ((basis.T @ terms) ** 2).sum(axis=0)))
        chosen[np.where(chosen, -np.inf, residual @ terms / (new_lengths + 1e-6)).argmax()] = True
        weights[chosen], _ = nnls(terms[:, chosen], target, maxiter=1000)
    return weights
