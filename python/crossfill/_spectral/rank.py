"""How many components of a source are more than noise."""

import numpy as np

from crossfill._checks import Array

SPARE = 32  # Components kept for the default estimator, whatever the rank.


def choose_rank(values: Array, rest: float, shape: tuple[int, ...]) -> int:
    """From the leading singular values, and `rest`, the sum of the squares of all the others.

    The rank is the last k whose σₖ clears the Gavish–Donoho threshold for noise with the energy
    that k components leave.
    """
    short, long = sorted(shape)
    if len(values) < short and rest <= 1e-20 * values[0] ** 2:
        return len(values)
    k = np.arange(1, min(len(values), short * 3 // 4) + 1)
    left = (rest + np.append(np.cumsum(values[::-1] ** 2)[::-1], 0))[k]
    beta = (short - k + 1) / (long - k + 1)
    factor = 2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    clear = values[k - 1] ** 2 > factor * left / (short - k)
    return int(k[clear].max(initial=1))
