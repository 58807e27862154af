"""Random numbers as pure functions of a key and a counter.

A stream is SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators").
Any element can be computed alone, so batching, replaying and the number of workers change nothing.
"""

import numpy as np

from abm.kernels.intrinsics import as_double
from abm.kernels.jit import inlined

Word = np.uint64

# The streams that a replicate's key gives rise to.
GRAPH, SIZES, START, CLOCK, AGENTS, CHOICES, PROBES, INSTANTS, PASSAGE = range(9)

_ONE = Word(0x3FF0000000000000)  # the bits of 1.0
_STEP = Word(0x9E3779B97F4A7C15)
_FIRST, _SECOND = Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)


@inlined
def mix(word: Word) -> Word:
    word = (word ^ (word >> Word(30))) * _FIRST
    word = (word ^ (word >> Word(27))) * _SECOND
    return word ^ (word >> Word(31))


@inlined
def draw(key: Word, counter: int) -> Word:
    return mix(key + (Word(counter) + Word(1)) * _STEP)


@inlined
def top(word: Word, bits: int) -> int:
    return np.int64(word >> Word(64 - bits))  # type: ignore[return-value]


@inlined
def _exactly(bits: Word) -> float:
    """Up to 53 bits as a float. Without AVX-512, a plain conversion is not a vector operation."""
    upper = as_double(bits >> Word(32) | Word(0x4530000000000000)) - (2.0**84 + 2.0**52)
    return upper + as_double(bits & Word(0xFFFFFFFF) | Word(0x4330000000000000))


@inlined
def uniform(word: Word) -> float:
    """Strictly between 0 and 1."""
    return as_double(word >> Word(12) | _ONE) - (1 - 2.0**-53)


@inlined
def below(word: Word, n: int) -> int:
    """Uniform on 0 … n − 1. It leaves the word's lowest bits free for other uses."""
    return int(np.int32(_exactly(word >> Word(11)) * (n * 2.0**-53)))


@inlined
def pair_hash(first_key: Word, second_key: Word, i: int, j: int) -> int:
    """53 bits for the pair {i, j}. The second round, keyed anew, unties keys and rows."""
    return top(mix(draw(first_key, (min(i, j) << 32) | max(i, j)) ^ second_key), 53)
