// This kernel finds the law of a product R W, where R takes finitely many values. It is a quadrature rule for a
// continuous scale mixture. The rule's scales and weights are (nodes), and the arguments and results are (count).
#pragma once

#include <cmath>

#include "simd/normal.hpp"

namespace hpcgsm {

// Each law of W gives, at z and times a weight, P(W <= z), P(W > z) and z times the density.
// It takes z between 1 / `most` and `most`.
struct Shares {
    double below;
    double above;
    double slope;
};

struct HalfNormal {
    static constexpr double most = 1e150;

    HPCGSM_INLINE static Shares at(double z, double weight, double log_weight) {
        constexpr double series[] = {1. / 316234143225, 1. / 13749310575, 1. / 654729075, 1. / 34459425,
                                     1. / 2027025,      1. / 135135,      1. / 10395,     1. / 945,
                                     1. / 105,          1. / 15,          1. / 3,         1.};
        const double density = 2 * inverse_root_two_pi * vector_exp(log_weight - z * z / 2);
        const double above = density * mills_ratio(z);
        return {z < 0.5 ? density * z * polynomial(series, z * z) : weight - above, above, density * z};
    }
};

struct Rayleigh {
    static constexpr double most = 1e150;

    HPCGSM_INLINE static Shares at(double z, double weight, double log_weight) {
        constexpr double series[] = {1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720,
                                     1. / 120,     1. / 24,     1. / 6,     1. / 2,    1.};
        const double hazard = z * z / 2;
        const double above = vector_exp(log_weight - hazard);
        return {z < 0.5 ? above * hazard * polynomial(series, hazard) : weight - above, above, above * z * z};
    }
};

// The odds of a uniform variable.
struct Odds {
    static constexpr double most = 1e300;

    HPCGSM_INLINE static Shares at(double z, double weight, double) {
        const double share = 1 / (1 + z);
        return {weight * (z * share), weight * share, weight * share * (z * share)};
    }
};

struct MixtureNodes {
    Buffer inverse_scale;
    Buffer weight;
    Buffer log_weight;

    MixtureNodes(const double* log_scales, const double* log_weights, Index count)
        : inverse_scale(padded(count), 1.0), weight(padded(count)), log_weight(padded(count), -1e9) {
        for (Index j = 0; j < count; ++j) {
            inverse_scale[j] = std::exp(-std::clamp(log_scales[j], -705.0, 705.0));
            log_weight[j] = log_weights[j];
            weight[j] = std::exp(log_weights[j]);
        }
    }
};

// At each y, the log-odds u of P(R W <= exp(y)), and log du/dy.
template <class Law>
HPCGSM_INLINE void sum_mixture(const MixtureNodes& nodes, const double* y, Index count, double* odds,
                               double* log_slope) {
    const double* inverse_scale = nodes.inverse_scale.data();
    const double* weight = nodes.weight.data();
    const double* log_weight = nodes.log_weight.data();
    const Index length = nodes.weight.size();
    // Given constants, the compiler works out the terms at both limits for every node, and they are subnormal.
    const volatile double hidden = Law::most;
    const double most = hidden;
    const double least = 1 / most;
    for (Index i = 0; i < count; ++i) {
        const double x = std::exp(y[i]);
        double below = 0;
        double above = 0;
        double slope = 0;
#pragma omp simd reduction(+ : below, above, slope)
        for (Index j = 0; j < length; ++j) {
            const double z = x * inverse_scale[j];
            const Shares shares = Law::at(z > most ? most : z < least ? least : z, weight[j], log_weight[j]);
            below += shares.below;
            above += shares.above;
            slope += shares.slope;
        }
        odds[i] = std::log(below / above);
        log_slope[i] = std::log(slope / below + slope / above);
    }
}

enum class Kernel { half_normal, rayleigh, odds };

HPCGSM_INLINE void mixture_odds(Kernel kernel, const MixtureNodes& nodes, const double* y, Index count,
                                double* odds, double* log_slope) {
    if (kernel == Kernel::half_normal) sum_mixture<HalfNormal>(nodes, y, count, odds, log_slope);
    if (kernel == Kernel::rayleigh) sum_mixture<Rayleigh>(nodes, y, count, odds, log_slope);
    if (kernel == Kernel::odds) sum_mixture<Odds>(nodes, y, count, odds, log_slope);
}

}  // namespace hpcgsm
