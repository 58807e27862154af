import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from meanfield import BlockGraphon, InputError, discretise, steady_state


def test_smooth_functions_converge_at_second_order():
    # For W = xy the incentive is x·q, so the continuum comes down to one equation in q.
    def adoption(x, q):
        return expit((1 + 3 * x) * x * q)

    q = brentq(lambda q: quad(lambda y: y * (adoption(y, q) - 0.3), 0, 1)[0] - q, 0, 1, xtol=1e-15)
    truth = quad(adoption, 0, 1, args=(q,))[0]
    results = [
        discretise(lambda x, y: x * y, lambda x: 1 + 3 * x, blocks) for blocks in (8, 16, 32)
    ]
    errors = np.array([abs(steady_state(r.graphon).J1 - truth) for r in results])
    reported = np.array([r.error for r in results])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.03)
    assert reported[:-1] / reported[1:] == pytest.approx(4, rel=0.03)
    assert np.all((errors < reported) & (reported < 4 * errors))


@pytest.mark.parametrize("blocks", [16, 32, 64, 128])
def test_the_reported_error_covers_a_jump(blocks):
    edge = 1 / math.sqrt(2)
    truth = steady_state(BlockGraphon([edge, 1 - edge], [3, 3], [[1, 0], [0, 0]])).J1
    result = discretise(lambda x, y: 1 if max(x, y) < edge else 0, 3, blocks)
    assert abs(steady_state(result.graphon).J1 - truth) < result.error < 1 / blocks


@pytest.mark.parametrize(
    ("weights", "beta", "message"),
    [
        (lambda x, y: x, 1, "W must be symmetric"),
        (lambda x, y: x + y, 1, r"W\(.*\) must be between 0 and 1"),
        (0.5, lambda x: x - 0.5, r"beta\(.*\) must be between"),
    ],
)
def test_a_bad_function_is_named_with_its_point(weights, beta, message):
    with pytest.raises(InputError, match=message):
        discretise(weights, beta, 8)
