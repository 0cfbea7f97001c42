"""Decides how many components of a source are more than noise."""

import numpy as np

from crossfill._core.checks import Array

NARROW = 24  # Components of a first look at a large source, which is enough if noise follows.
SPARE = 32  # Components kept for the default estimator, whatever the rank.
LARGEST = 128  # The search for a rank in a large source stops here.
STRONG = 0.03  # A last singular value above this share of the second has not faded away.
_EDGE_SLACK = 1.05  # The largest singular value of noise varies about its limit.


def choose_rank(values: Array, rest: float, shape: tuple[int, ...]) -> tuple[int, bool]:
    """Returns the rank, and whether it is distinct: whether the spectrum really ends there.

    `values` are the leading singular values that are not round-off, and `rest` is the sum of the
    squares of all the others. The rank is the last k whose σₖ clears the Gavish–Donoho threshold
    for white noise with the energy that k components leave. It is distinct if what follows is zero,
    white noise, or a drop. A spectrum that only fades has no true rank; it is cut where it holds
    95% of the energy past the first component, which is usually just the mean.
    """
    short, long = sorted(shape)
    squares = values**2
    left = rest + np.append(np.cumsum(squares[::-1])[::-1], 0)  # What the first k leave.
    # Zero or repeated lines and centring also end a spectrum, but only just, or once it has faded.
    count, ended = len(values), not rest and len(values) < short - (short > 12)
    abrupt = (
        count <= SPARE
        or 2 * count <= short
        or (count <= 0.9 * short and values[-1] > STRONG * values[1])
    )
    if ended and abrupt:
        return len(values), True
    k = np.arange(1, min(len(values) - 1, short * 3 // 4) + 1)
    if not k.size:
        return 1, False
    beta = (short - k + 1) / (long - k + 1)
    threshold = 2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    noise = left[k] / (short - k)
    clear = squares[k - 1] > threshold * noise
    last = int(k[clear].max(initial=1))
    # White noise has no singular value much past its edge, and none that falls away quickly.
    later = min(last + 3, len(values) - 1)
    edge = (1 + np.sqrt(beta[last - 1])) ** 2 * noise[last - 1]
    white = (
        squares[later] < edge * 1.02
        and squares[min(later + 8, len(values) - 1)] > 0.7 * squares[later]
    )
    if white and last < later - 1 and left[last] > 1e-3 * left[1]:
        return last, True
    drops = k[clear & (k > 1) & (values[k - 1] > 2.5 * values[k])]
    if drops.size:
        return int(drops[-1]), True
    enough = int(np.argmax(left <= 0.05 * left[1])) or len(values)
    return min(last, enough, SPARE), False


def is_noise(squares: Array, rest: float, shape: tuple[int, int], first: int) -> bool:
    """Says whether white noise could account for the components from `first` on."""
    short, long = sorted(shape)
    noise = (rest + squares[first:].sum()) / (short - first)
    edge = (1 + np.sqrt((short - first) / (long - first))) ** 2 * noise
    return bool(squares[first] < _EDGE_SLACK * edge)


def may_end_later(squares: Array, rest: float, short: int) -> bool:
    """Says whether to look at more components.

    That is so if the last is above the noise, and the spectrum is flat or has little energy left.
    """
    count, last = len(squares), squares[-1]
    above_noise = last > 2 * rest / (short - count)
    return bool(above_noise and (last > 0.6 * squares[count // 2] or rest < 0.6 * count * last))
