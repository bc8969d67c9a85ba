"""Vectors whose squared Euclidean distances are the divergences between distributions.

For each of these divergences, the term of two probabilities x and y is an integral, over
frequencies w, of |sqrt(x) exp(iw ln x) - sqrt(y) exp(iw ln y)|^2. A few frequencies stand in for
the integral, and the features of all outcomes are hashed to a vector of fixed length.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy import uint64
from scipy.optimize import nnls

from ...core.hashing import GOLDEN, mix
from ...core.jit import Array, Word, kernel

#: The length of a hashed vector. Hashing adds a relative error of sqrt(2 / LENGTH), or 1.1%.
LENGTH = 1 << 14
#: Each term divided by sqrt(xy), as a function of t = ln(x / y). The constants are `Divergence`'s.
TERMS = {
    "jensen-shannon": lambda t: (
        (
            np.exp(t / 2) * (np.log(2) - np.logaddexp(0, -t))
            + np.exp(-t / 2) * (np.log(2) - np.logaddexp(0, t))
        )
        / np.log(4)
    ),
    "hellinger": lambda t: 4 * np.sinh(t / 4) ** 2,
    "chi-squared": lambda t: 2 * np.sinh(t / 2) * np.tanh(t / 2),
}

_STEP, _FREQUENCIES = 0.45, 5  # within 0.6% of each term, whatever the ratio of x to y
_COPIES = 4  # of each feature, so that one collision between heavy outcomes does little harm
_PART = LENGTH // _COPIES


@cache
def amplitudes(metric: str) -> Array:
    """Return the root of the weight of each frequency, fitted for the least relative error."""
    t = np.linspace(0.01, 40, 800)[:, None]
    terms = 2 * np.cosh(t / 2) - 2 * np.cos(_STEP * np.arange(_FREQUENCIES) * t)
    weights = nnls(terms / TERMS[metric](t), np.ones(len(t)))[0]
    return np.asarray(np.trim_zeros(np.sqrt(weights.round(9)), "b"))


def hashed(rows: Any, metric: str, salt: Word) -> Array:
    """Return the features of a CSR array of distributions, as float64 (rows, LENGTH)."""
    starts, outcomes = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
    return _hashed(starts, outcomes, rows.data, amplitudes(metric), salt)


@kernel
def _hashed(starts: Array, outcomes: Array, masses: Array, scales: Array, salt: Word) -> Array:
    """Add each feature, with a random sign, to one place in each part of its row's vector.

    Args:
        starts: int64 (rows + 1,), where each row begins in the next two.
        outcomes: int64 (entries,).
        masses: float64 (entries,), positive.
        scales: float64 (frequencies,), from `amplitudes`.
        salt: uint64, the seed of the places and signs.
    """
    vectors = np.zeros((len(starts) - 1, LENGTH))
    for row in range(len(vectors)):
        vector = vectors[row]
        for at in range(starts[row], starts[row + 1]):
            angle, key = _STEP * np.log(masses[at]), mix(uint64(outcomes[at]) ^ salt)
            turn, wave = (
                complex(np.cos(angle), np.sin(angle)),
                complex(np.sqrt(masses[at] / _COPIES)),
            )
            for feature in range(2 * len(scales) - 1):  # frequency 0 has no sine
                wave = wave * turn if feature % 2 else wave
                value = scales[(feature + 1) // 2] * (wave.imag if feature % 2 else wave.real)
                word = mix(key + uint64(feature) * GOLDEN)
                for part in range(_COPIES):
                    bits = np.int64(word >> uint64(16 * part) & uint64(0xFFFF))
                    vector[part * _PART + (bits & _PART - 1)] += value * (1 - 2 * (bits >> 15))
    return vectors
