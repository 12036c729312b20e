"""The discrete gains of an observer of a value and its rate, as both of the paper's filters are.

The paper multiplies each gain by the step h. That is the limit of these for a small step; these
stay stable for any step.
"""

import math


def observer_gains(h: float, k_value: float, k_rate: float, count: int) -> tuple[float, float]:
    """What an error adds to the value, and to the rate (1/s), at measurement number `count`.

    The first measurements get the gains of a straight line's least-squares fit, until those have
    fallen to the fixed ones. So the start leaves no transient.
    """
    to_value = -math.expm1(-h * k_value)
    to_rate = min(to_value * k_rate / k_value, to_value**2 / (2 - to_value) / h)
    pairs = count * (count + 1)
    return max(to_value, 2 * (2 * count - 1) / pairs), max(to_rate, 6 / pairs / h)
