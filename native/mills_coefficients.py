"""Print the polynomials that normal.hpp uses for Mills' ratio M(a) = (1 - Phi(a)) / phi(a).

(a + PIVOT) M(a) is smooth in y = (a - PIVOT) / (a + PIVOT), which maps a >= 0 to [-1, 1).
"""

import mpmath

PIVOT = 5
TERMS = (24, 10)  # for double and for single precision


def scaled_ratio(y: mpmath.mpf) -> mpmath.mpf:
    if y == 1:
        return mpmath.mpf(1)
    a = PIVOT * (1 + y) / (1 - y)
    return (a + PIVOT) * mpmath.ncdf(-a) / mpmath.npdf(a)


if __name__ == "__main__":
    mpmath.mp.dps = 60
    for terms in TERMS:
        print([float(coefficient) for coefficient in mpmath.chebyfit(scaled_ratio, [-1, 1], terms, asc=False)])
