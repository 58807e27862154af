"""The reply itself, for the rare revision that its bracket leaves open, and the control variate.

`reply_tables` makes the tables that are read here.
"""

import math

from abm.kernels.intrinsics import never_inline
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import BY_LOGIT, BY_PROBIT, CELLS, Array, ReplyTable, Rule
from abm.kernels.streams import Word, uniform
from meanfield.reply import PROBIT_SCALE

# Φ(x) = erfc(−x / √2) / 2.
_ERFC_SCALE = -PROBIT_SCALE / math.sqrt(2)


@inlined
def field_of(rule: Rule, block: int, count: int, degree: int) -> float:
    """Return the field of an agent of this block, if `count` of its `degree` neighbours play 1."""
    surplus = count - rule.theta[block] * degree
    is_tie = abs(surplus) <= rule.reply.tie_tolerance * degree
    field: float = rule.slope[block] * (0.0 if is_tie else surplus)
    return field


@inner
def _other_reply(formula: int, knots: Array, field: float) -> float:
    """Return R(h) for any reply but the logit."""
    never_inline()
    if formula == BY_PROBIT:
        return 0.5 * math.erfc(_ERFC_SCALE * field)
    # A binary search, without branches, for the last knot at or below the field.
    k = 0
    candidates = knots.shape[1]
    while candidates > 1:
        half = candidates >> 1
        k = k + half * (field >= knots[0, Word(k + half)])
        candidates = candidates - half
    chance: float = knots[1, k]
    if field > knots[0, k] and k + 1 < knots.shape[1]:
        share = (field - knots[0, k]) / (knots[0, k + 1] - knots[0, k])
        chance = chance + share * (knots[1, k + 1] - chance)
    return chance


@inlined
def reply_chance(reply: ReplyTable, field: float) -> float:
    """Return R(h), the chance of playing 1 in a revision that is no tremble."""
    if reply.formula == BY_LOGIT:
        return 1 / (1 + math.exp(-field))
    return _other_reply(reply.formula, reply.knots, field)


@inlined
def choose(reply: ReplyTable, field: float, cell: int, fine_bits: Word) -> int:
    """Return 1 if u is below R(h), and else 0. `fine_bits` place the uniform u within its cell."""
    within = uniform(fine_bits)
    if reply.formula == BY_LOGIT:
        return int(field > math.log((cell + within) / ((CELLS - cell) - within)))
    return int(within < CELLS * _other_reply(reply.formula, reply.knots, field) - cell)
