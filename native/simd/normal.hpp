// These give the logarithm of the standard normal CDF and its derivative, from a Chebyshev approximation of Mills'
// ratio. The arrays of one call all have the same length.
#pragma once

#include <cmath>

#include "simd/elementary.hpp"

namespace hpcgsm {

constexpr double log_root_two_pi = 0.91893853320467274178;
constexpr double inverse_root_two_pi = 0.39894228040143267794;

// From simd/coefficients.py.
constexpr double mills_pivot = 5;
constexpr double mills_polynomial[] = {
    -3.5573872689803867e-10, -1.9658975117262993e-09, 3.314020668482012e-09,
    2.3233082810126316e-08, -1.7716963082651302e-08, -1.6895078588786814e-07,
    9.714014063729512e-08, 1.0865133209531299e-06, -8.364769829555506e-07,
    -6.940506858753588e-06, 9.975019887056722e-06, 4.1812674011026156e-05,
    -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514,
    -0.001999962068763271, -0.007503282824110726, 0.05212550242204108,
    -0.17325473408686237, 0.4136447157321585, -0.7859110755465564,
    1.2415470615738775, -1.66786659518896, 1.9280810471531575,
};
constexpr float short_mills_polynomial[] = {
    0.0010905041f, -0.0022340241f, -0.0072720233f, 0.052295612f, -0.17333582f,
    0.41358922f, -0.78590102f, 1.2415537f, -1.6678668f, 1.9280809f,
};

// (1 - Phi(|t|)) / phi(t)
HPCGSM_INLINE double mills_ratio(double t) {
    const double distance = std::fabs(t) > 1e300 ? 1e300 : std::fabs(t);
    const double reciprocal = 1 / (distance + mills_pivot);
    return polynomial(mills_polynomial, (distance - mills_pivot) * reciprocal) * reciprocal;
}

HPCGSM_INLINE double normal_density(double t) { return inverse_root_two_pi * vector_exp(-0.5 * t * t); }

// log Phi(t) = log(factor) + offset. The factor never underflows, so a sum of many such
// logarithms can take one logarithm of a product.
struct LogCdf {
    double factor;
    double offset;
    double slope;
};

HPCGSM_INLINE LogCdf log_cdf_parts(double t, double mills, double density) {
    const bool below = t < 0;
    const double tail = density * mills;
    const double factor = below ? mills : 1 - tail;
    const double inverse = 1 / factor;
    const double lost_to_rounding = ((1 - factor) - tail) * inverse;
    return {factor, below ? -0.5 * t * t - log_root_two_pi : lost_to_rounding, below ? inverse : density * inverse};
}

// To six digits.
template <class T>
HPCGSM_INLINE T rough_mills_ratio(T t) {
    const T reciprocal = 1 / (std::fabs(t) + T(mills_pivot));
    return polynomial(short_mills_polynomial, 1 - T(2 * mills_pivot) * reciprocal) * reciprocal;
}

// The slope of log Phi to six digits, for forces.
HPCGSM_INLINE float rough_log_cdf_slope(float t) {
    const float mills = rough_mills_ratio(t);
    const float density = static_cast<float>(inverse_root_two_pi) * vector_exp(-0.5f * t * t);
    return (t < 0 ? 1 : density) / (t < 0 ? mills : 1 - density * mills);
}

// What `sum_log_cdf` is given for a site. It keeps a NaN at a censored one.
HPCGSM_INLINE double bounded_gap(double t, bool is_censored) {
    constexpr double certain = 8.5;   // log Phi(8.5) is -1e-17
    constexpr double unbounded = 38;  // Phi is 1 and its slope 0
    return is_censored & !(t >= certain) ? t : unbounded;
}

// The sum of log Phi(t) over a padded array. The slopes have single precision, and `factor` is workspace.
HPCGSM_INLINE double sum_log_cdf(const double* t, Index length, double* factor, double* slope) {
#pragma omp simd
    for (Index i = 0; i < length; ++i) factor[i] = mills_ratio(t[i]);
#pragma omp simd
    for (Index i = 0; i < length; ++i) slope[i] = normal_density(t[i]);
    double offset = 0;
#pragma omp simd reduction(+ : offset)
    for (Index i = 0; i < length; ++i) {
        const bool below = t[i] < 0;
        const double mills = factor[i];
        const double density = slope[i];
        offset += below ? -0.5 * t[i] * t[i] - log_root_two_pi : 0 * t[i];  // passes on a NaN
        const double own = factor[i] = below ? mills : 1 - density * mills;
        slope[i] = static_cast<float>(below ? 1 : density) / static_cast<float>(own);
    }
    return offset + log_of_product(factor, length);
}

// Short loops, here and above: the processor overlaps their iterations, and cannot
// overlap those of one long loop.
HPCGSM_INLINE void log_normal_cdf(const double* t, Index count, double* value, double* slope) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) value[i] = mills_ratio(t[i]);
#pragma omp simd
    for (Index i = 0; i < count; ++i) slope[i] = normal_density(t[i]);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const LogCdf parts = log_cdf_parts(t[i], value[i], slope[i]);
        value[i] = log_of_positive(parts.factor) + parts.offset;
        slope[i] = parts.slope;
    }
}

}  // namespace hpcgsm
