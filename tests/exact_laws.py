"""Each law's tail probability and density in mpmath, written from its definition."""

import mpmath as mp
import numpy as np


def integral(log_integrand, low, high):
    """Of a function with one peak, which is first found on a grid. mpmath bounds the absolute error only."""
    for _ in range(2):
        grid = np.linspace(float(low), float(high), 61)
        heights = np.array([float(log_integrand(mp.mpf(point))) for point in (grid[1:] + grid[:-1]) / 2])
        matters = np.flatnonzero(heights > heights.max() - 45)
        low, high = (
            (low if matters[0] < 2 else grid[matters[0] - 1]),
            (high if matters[-1] > 57 else grid[matters[-1] + 2]),
        )
    top = heights.max()
    edges = mp.linspace(low, high, 25)
    ends = sum(mp.quad(lambda v: mp.exp(log_integrand(v) - top), pair) for pair in (edges[:2], edges[-2:]))
    return (ends + mp.quad(lambda v: mp.exp(log_integrand(v) - top), edges[1:-1], method="gauss-legendre")) * mp.exp(
        top
    )


def scale_tail(log_survival, x, least=None, most=None):
    """P(R Z > x) is the integral of phi(z) P(R > x / z), here over log z. R lies between `least` and `most`."""
    high = min(mp.log(x / least), 3) if least else mp.mpf(3)
    low = mp.log(x / most) if most else high - 50

    def log_integrand(v):
        return v - mp.exp(2 * v) / 2 + log_survival(x * mp.exp(-v))

    return integral(log_integrand, low, high) / mp.sqrt(2 * mp.pi) + (mp.ncdf(-x / least) if least and x < 50 else 0)


def box_cox(r, power):
    return mp.expm1(power * mp.log(r)) / power if power else mp.log(r)


def hot(x, beta, gamma):
    return scale_tail(lambda r: -gamma * box_cox(r, beta), x, least=1)


def hot3(x, beta):
    def log_survival(r):
        return beta * mp.log(r) - box_cox(r, beta)

    # Above beta = 1, r^beta = -beta W(-exp(-1/beta) / beta) on Lambert's lower branch is the last zero.
    start = (-beta * mp.lambertw(-mp.exp(-1 / beta) / beta, -1).real) ** (1 / beta) if beta > 1 else 1
    return scale_tail(lambda r: log_survival(start * r), x, least=1)


def sm2(x, alpha):
    def log_integrand(v):
        z = x * mp.exp(-v / 2)
        return alpha * v - mp.exp(v) + (mp.log(mp.ncdf(-z)) if z < 1e3 else -z * z / 2)

    return integral(log_integrand, 2 * mp.log(x) - 8, mp.log(alpha + 100) + 1) / mp.gamma(alpha)


def sm3(x, df):
    return mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2


def sm4(x, xi):
    return mp.exp(-mp.log1p(xi * x) / xi) / 2


def sm5(x, xi):
    def log_survival(r):
        return -r if not xi else -mp.log1p(xi * r) / xi if xi * r > -1 else -mp.inf

    return scale_tail(log_survival, x, most=-1 / xi if xi < -1e-3 else None)


def with_location(noise_tail, x, upper, lower):
    """P(S + W > x), integrating over each side of S. The integrand has a kink where S = x."""
    total = 0
    for sign, rate in ((1, upper), (-1, lower)):
        if rate != mp.inf:
            kink = max(sign * x, 0)
            edges = sorted(
                {
                    0,
                    kink,
                    *(max(kink + s, 0) for s in (-60, -20, -8, -3, 3, 8, 20, 60)),
                    *(s / rate for s in (1, 5, 20, 60)),
                    kink + 70 / rate,
                }
            )
            total += mp.quad(lambda s, sign=sign, rate=rate: 1e12 * mp.exp(-rate * s) * noise_tail(x - sign * s), edges)
    return total / 1e12 / (1 / upper + 1 / lower)


def laplace_tail(x):
    return mp.exp(-x) / 2 if x > 0 else 1 - mp.exp(x) / 2


def stable(x, phi, upper):
    """R = 1 / (2 N^2) at the default scale, and P(g > t) = 1 / (1 + t). The integral is over log |N|."""

    def log_integrand(v):
        ratio = x * (2 * mp.exp(2 * v)) ** phi
        return v - mp.exp(2 * v) / 2 - mp.log1p(ratio if upper else 1 / ratio)

    return integral(log_integrand, -90, 3) * mp.sqrt(2 / mp.pi)


def tail(name, parameters, x, upper=True):
    """P(X > x), or P(X < x)."""
    x, values = mp.mpf(x), [mp.mpf(value) for value in parameters.values()]
    if name == "stable":
        return stable(x, *values, upper)
    if name.startswith("l"):
        rates = [*values, mp.inf][:2]
        noise = laplace_tail if name.startswith("lsm") else lambda w: mp.ncdf(-w)
        return with_location(noise, x, *rates) if upper else with_location(noise, -x, *rates[::-1])
    formulas = {"gaussian": lambda x: mp.ncdf(-x), "sm1": laplace_tail}
    formulas |= {"hot": hot, "hot3": hot3, "sm2": sm2, "sm3": sm3, "sm4": sm4, "sm5": sm5}
    return formulas[name](x if upper else -x, *values)
