// The law of X = R Z, with Z standard normal and P(R > r) = exp(-gamma (r^beta - 1) / beta) for r >= 1.
//
// With v = log R, H(v) = gamma (exp(beta v) - 1) / beta and z = x exp(-v), for x > 0:
//
//     P(X > x) = 1 - Phi(x) + integral of z phi(z) exp(-H(v)) dv
//     density  = integral of exp(-v) phi(z) H'(v) exp(-H(v)) dv
//
// Both integrands are log-concave in v.
#pragma once

#include <algorithm>
#include <cmath>

#include "normal.hpp"
#include "quadrature.hpp"

namespace hpcgsm {

class HotLaw {
  public:
    HotLaw(double beta, double gamma) : beta(beta), gamma(gamma) {}

    double sf(double x) const {
        if (!valid() || std::isnan(x)) return NAN;
        const double tail = std::exp(log_tail(std::fabs(x)));
        return x < 0 ? 1 - tail : tail;
    }

    double logpdf(double x) const {
        if (!valid() || std::isnan(x)) return NAN;
        if (std::isinf(x)) return -INFINITY;
        return std::log(gamma) + log_moment(std::log(std::fabs(x)), beta - 1);
    }

    double isf(double probability) const {
        if (!valid() || !(probability >= 0 && probability <= 1)) return NAN;
        return probability > 0.5 ? -tail_quantile(1 - probability) : tail_quantile(probability);
    }

  private:
    double beta;
    double gamma;

    bool valid() const { return beta >= 0 && gamma > 0 && std::isfinite(beta) && std::isfinite(gamma); }

    double hazard(double v) const { return gamma * (beta * v < 1e-17 ? v : std::expm1(beta * v) / beta); }

    // log of the integral of exp(power v) phi(x exp(-v)) exp(-H(v)) dv
    double log_moment(double log_x, double power) const {
        const auto z_squared = [=](double v) { return std::exp(2 * (log_x - v)); };
        const auto log_f = [&](double v) { return power * v - z_squared(v) / 2 - hazard(v); };
        const auto slope = [&](double v) { return power + z_squared(v) - gamma * std::exp(beta * v); };
        return log_integral(log_f, slope, 2 / std::max(2.0, beta)) - log_root_two_pi;
    }

    // log P(X > x) for x >= 0
    double log_tail(double x) const {
        if (x == 0) return -M_LN2;
        if (std::isinf(x)) return -INFINITY;
        const double gaussian = log_normal_cdf(-x);
        const double excess = std::log(x) + log_moment(std::log(x), -1);
        if (std::isinf(excess)) return gaussian;
        return std::max(gaussian, excess) + std::log1p(std::exp(-std::fabs(gaussian - excess)));
    }

    // Newton's method on log P(X > x) against log x, kept inside a bracket.
    double tail_quantile(double probability) const {
        if (probability == 0.5) return 0;
        if (probability == 0) return INFINITY;
        const double target = std::log(probability);
        double low = std::log(0.5 - probability);  // the density is below 1
        double high = 709.7;
        double log_x = std::log(std::sqrt(-2 * (target + M_LN2)));
        for (int step = 0; step < 200 && high - low > 1e-15; ++step) {
            const double x = std::exp(log_x);
            const double tail = log_tail(x);
            if (std::isnan(tail)) return NAN;
            (tail > target ? low : high) = log_x;
            const double change = (tail - target) * std::exp(tail - logpdf(x) - log_x);
            if (std::fabs(tail - target) < 1e-13 * std::fabs(target)) return x * std::exp(change);
            const double next = log_x + change;
            const bool trusted = next > low && next < high && tail > 4 * target - 10;
            log_x = trusted ? next : (low + high) / 2;
        }
        return log_x > 709.6 ? INFINITY : std::exp(log_x);
    }
};

}  // namespace hpcgsm
