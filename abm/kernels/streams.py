"""Random numbers as pure functions of a key and a counter.

A stream is SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators").
Any element can be computed alone, so batching, replaying and the number of workers change nothing.
An element may serve as the key of another stream: `draw(draw(key, AGENTS), t)` is the word that
picks the agent of revision t.
"""

import numpy as np

from abm.kernels.intrinsics import as_double
from abm.kernels.jit import inlined

Word = np.uint64

# The streams that a replicate's key gives rise to. Add new ones at the end, to keep seeded runs.
GRAPH, SIZES, START, CLOCK, AGENTS, CHOICES, PROBES, INSTANTS, PASSAGE, TREMBLES = range(10)

# The constants of SplitMix64.
_INCREMENT = Word(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = Word(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = Word(0x94D049BB133111EB)

# The bits of three doubles. Each has a mantissa of zeros, into which an integer can be written.
_BITS_OF_ONE = Word(0x3FF0000000000000)
_BITS_OF_2_TO_52 = Word(0x4330000000000000)
_BITS_OF_2_TO_84 = Word(0x4530000000000000)


@inlined
def mix(word: Word) -> Word:
    """Return the word scrambled by SplitMix64's mixer, which is one to one."""
    word = (word ^ (word >> Word(30))) * _FIRST_MULTIPLIER
    word = (word ^ (word >> Word(27))) * _SECOND_MULTIPLIER
    return word ^ (word >> Word(31))


@inlined
def draw(key: Word, counter: int) -> Word:
    """Return element `counter` of the stream with this key: 64 random bits."""
    return mix(key + (Word(counter) + Word(1)) * _INCREMENT)


@inlined
def top_bits(word: Word, bits: int) -> int:
    """Return the highest `bits` bits of a word, as an integer."""
    return np.int64(word >> Word(64 - bits))  # type: ignore[return-value]


@inlined
def _to_float(bits: Word) -> float:
    """Return an integer of up to 53 bits as a float, exactly.

    Without AVX-512, a plain conversion is not a vector operation. So the upper and lower halves are
    written into the mantissas of 2⁸⁴ and 2⁵², and those two powers are subtracted again.
    """
    upper = as_double(bits >> Word(32) | _BITS_OF_2_TO_84) - (2.0**84 + 2.0**52)
    return upper + as_double(bits & Word(0xFFFFFFFF) | _BITS_OF_2_TO_52)


@inlined
def uniform(word: Word) -> float:
    """Return a uniform number strictly between 0 and 1, from the word's highest 52 bits.

    As a mantissa they give a number in [1, 2). Subtracting a little less than 1 avoids 0.
    """
    return as_double(word >> Word(12) | _BITS_OF_ONE) - (1 - 2.0**-53)


@inlined
def below(word: Word, n: int) -> int:
    """Return a uniform integer from 0 to n − 1. The word's lowest 11 bits are left unused."""
    return int(np.int32(_to_float(word >> Word(11)) * (n * 2.0**-53)))


@inlined
def pair_hash(first_key: Word, second_key: Word, i: int, j: int) -> int:
    """Return 53 random bits for the unordered pair {i, j}.

    The first key only shifts the counter, so two graphs could share shifted rows. A second round
    of mixing, with a key of its own, prevents that.
    """
    pair = (min(i, j) << 32) | max(i, j)
    return top_bits(mix(draw(first_key, pair) ^ second_key), 53)
