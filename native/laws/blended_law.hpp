// This is the law of |X| = R |Z| at one site, where R = (1 + beta log V)^(1 / beta) and V has a quadrature rule.
// As in a symmetric `QuantileTable`, y is log |x| and u is the log-odds of P(|X| <= |x|).
#pragma once

#include <limits>

#include "laws/mixture_sum.hpp"
#include "laws/pareto_sum.hpp"

namespace hpcgsm {

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

struct CurvePoint {
    double y;
    double slope;  // du/dy
};

class BlendedLaw {
  public:
    // It serves for u up to `reach`, and leaves out the nodes that matter only beyond.
    BlendedLaw(const SumRule& rule, double beta, double reach) {
        Index count = rule.mass.size();
        const double negligible = std::exp(-reach - 24);
        double beyond = 0;
        while (count > 1 && std::fabs(beyond + rule.mass[count - 1]) < negligible) beyond += rule.mass[--count];
        mass = Buffer(padded(count));
        inverse_scale = Buffer(padded(count), 1.0);
        std::copy_n(rule.mass.data(), count, mass.data());
        mass[count - 1] += beyond;
        is_defined = 1 + beta * rule.log_value[0] > 0;
        if (is_defined) vectorised<invert_scales>(rule.log_value.data(), count, beta, inverse_scale.data());
    }

    // A start for `solve`, which is the quantile of R alone.
    double guess(double u) const {
        Index node = mass.size() - 1;
        for (double above = 0, wanted = 1 / (1 + std::exp(u)); node > 0 && (above += mass[node]) < wanted;) --node;
        return std::min(u, 0.0) - std::log(inverse_scale[node]);
    }

    // Newton's method, which bisects when it leaves its bracket or may be in a cycle. It gives NaN if it fails.
    HPCGSM_INLINE CurvePoint solve(double u, double y) const {
        double low = -std::numeric_limits<double>::infinity();
        double high = -low;
        for (int iteration = 0; is_defined && iteration < 100; ++iteration) {
            const Shares shares = at(std::exp(y));
            const double gap = u - std::log(shares.below / shares.above);
            const double slope = shares.slope / (shares.below * shares.above);
            const double next = y + std::clamp(gap / slope, -longest_step, longest_step);
            if (std::fabs(gap) < 1e-7) return {next, slope};  // the error left is about its square
            (gap > 0 ? low : high) = y;
            const bool is_closed = std::isfinite(low + high);
            const bool is_slow = is_closed && iteration > 6 && iteration % 2;
            const double fallback = is_closed ? (low + high) / 2 : y + (gap > 0 ? 1 : -1);
            y = next > low && next < high && !is_slow ? next : fallback;
        }
        return {not_a_number, not_a_number};
    }

  private:
    static constexpr double longest_step = 20;

    Buffer mass;
    Buffer inverse_scale;
    bool is_defined;

    HPCGSM_INLINE static void invert_scales(const double* log_value, Index count, double beta, double* result) {
#pragma omp simd
        for (Index j = 0; j < count; ++j) {
            result[j] = vector_exp(beta > 0 ? -log_of_one_plus(beta * log_value[j]) / beta : -log_value[j]);
        }
    }

    HPCGSM_INLINE Shares at(double x) const {
        const double *own_mass = mass.data(), *own_inverse = inverse_scale.data();
        const Index length = mass.size();
        // Given constants, the compiler works out the terms at both limits for every node.
        const volatile double hidden[] = {1e-100, 25};
        const double least = hidden[0], most = hidden[1];
        double below = 0;
        double above = 0;
        double slope = 0;
#pragma omp simd reduction(+ : below, above, slope)
        for (Index j = 0; j < length; ++j) {
            const double z = x * own_inverse[j];
            const Shares shares = HalfNormal::at(z > most ? most : z < least ? least : z, 1, 0);
            below += own_mass[j] * shares.below;
            above += own_mass[j] * shares.above;
            slope += own_mass[j] * shares.slope;
        }
        return {below, above, slope};
    }
};

}  // namespace hpcgsm
