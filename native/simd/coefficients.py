"""Print the polynomials of normal.hpp and odds.hpp, for double and then for single precision."""

import mpmath

PIVOT = 5
LEAST_ROOT = (700**2 + 16) ** -0.25


def scaled_mills_ratio(y: mpmath.mpf) -> mpmath.mpf:
    """(a + PIVOT) (1 - Phi(a)) / phi(a), where y = (a - PIVOT) / (a + PIVOT) maps a >= 0 to [-1, 1)."""
    if y == 1:
        return mpmath.mpf(1)
    a = PIVOT * (1 + y) / (1 - y)
    return (a + PIVOT) * mpmath.ncdf(-a) / mpmath.npdf(a)


def scaled_score(y: mpmath.mpf) -> mpmath.mpf:
    """z / (u r), where z has log-odds u, and r = (u^2 + 16)^(-1/4) is linear in y for u from 700 down to 0."""
    root = LEAST_ROOT + (mpmath.mpf(0.5) - LEAST_ROOT) * (y + 1) / 2
    u = mpmath.sqrt(max(root**-4 - 16, mpmath.mpf(1e-40)))
    z = mpmath.findroot(lambda z: mpmath.log(mpmath.ncdf(z) / mpmath.ncdf(-z)) - u, 1.3 * u * root)
    return z / (u * root)


def fitted(function: object, terms: int) -> list[float]:
    return [float(coefficient) for coefficient in mpmath.chebyfit(function, [-1, 1], terms, asc=False)]


if __name__ == "__main__":
    mpmath.mp.dps = 60
    for function, terms in ((scaled_mills_ratio, 24), (scaled_mills_ratio, 10), (scaled_score, 36), (scaled_score, 12)):
        print(function.__name__, fitted(function, terms))
