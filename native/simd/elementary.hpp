// These are exp and log without branches or library calls, so that loops over them vectorise. Each reduces its argument
// by a power of two. Then exp sums a Taylor series, and log the series of atanh.
#pragma once

#include <cstdint>
#include <cstring>

#include "simd/buffers.hpp"

namespace hpcgsm {

constexpr double log_two_high = 0.693147180369123816490;  // exact when multiplied by an exponent
constexpr double log_two_low = 1.90821492927058770002e-10;

HPCGSM_INLINE std::uint64_t to_bits(double value) {
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

HPCGSM_INLINE double from_bits(std::uint64_t bits) {
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

// Highest power first. Odd and even powers are summed apart, which halves the dependency chain.
template <class Coefficient, int Terms, class T>
HPCGSM_INLINE T polynomial(const Coefficient (&coefficients)[Terms], T x) {
    static_assert(Terms % 2 == 0);
    const T square = x * x;
    T odd = coefficients[0];
    T even = coefficients[1];
    static_assert(Terms <= 64, "a loop that is left here keeps the caller's from being vectorised");
#pragma GCC unroll 32
    for (int i = 2; i < Terms; i += 2) {
        odd = odd * square + coefficients[i];
        even = even * square + coefficients[i + 1];
    }
    return odd * x + even;
}

// exp(x) for x below 709, and 0 where that would be subnormal.
HPCGSM_INLINE double vector_exp(double x) {
    constexpr double taylor[] = {1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880,
                                 1. / 40320,      1. / 5040,      1. / 720,      1. / 120,     1. / 24,
                                 1. / 6,          1. / 2,         1.,            1.};
    constexpr double rounder = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
    const double shifted = x * 1.4426950408889634 + rounder;
    const double exponent = shifted - rounder;
    const double remainder = x - exponent * log_two_high - exponent * log_two_low;
    const double power_of_two = from_bits((to_bits(shifted) + 1023) << 52);
    return x < -708 ? 0 : polynomial(taylor, remainder) * power_of_two;
}

HPCGSM_INLINE float vector_exp(float x) {
    constexpr float taylor[] = {1.f / 5040, 1.f / 720, 1.f / 120, 1.f / 24, 1.f / 6, 1.f / 2, 1.f, 1.f};
    constexpr float rounder = 0x1.8p23f;
    const float shifted = x * 1.442695f + rounder;
    std::uint32_t bits;
    std::memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 127) << 23;
    float power_of_two;
    std::memcpy(&power_of_two, &bits, sizeof bits);
    return x < -80 ? 0 : polynomial(taylor, x - (shifted - rounder) * 0.6931472f) * power_of_two;
}

// log(x) for a positive, finite, normal x.
HPCGSM_INLINE double log_of_positive(double x) {
    constexpr double atanh_series[] = {2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11,
                                       2. / 9,  2. / 7,  2. / 5,  2. / 3,  2.};
    const std::uint64_t root_half = to_bits(0.7071067811865476);
    const std::uint64_t shifted = to_bits(x) + (to_bits(1.0) - root_half);
    const double exponent = from_bits(to_bits(0x1p52) | (shifted >> 52)) - (0x1p52 + 1023);
    const double mantissa = from_bits((shifted & 0xfffffffffffff) + root_half);
    const double s = (mantissa - 1) / (mantissa + 1);
    return exponent * log_two_high + (s * polynomial(atanh_series, s * s) + exponent * log_two_low);
}

HPCGSM_INLINE float log_of_positive(float x) {
    constexpr float atanh_series[] = {2.f / 7, 2.f / 5, 2.f / 3, 2.f};
    constexpr std::int32_t root_half = 0x3f3504f3;
    std::int32_t bits;
    std::memcpy(&bits, &x, sizeof bits);
    const std::int32_t shifted = bits - root_half;
    bits = (shifted & 0x7fffff) + root_half;
    float mantissa;
    std::memcpy(&mantissa, &bits, sizeof bits);
    const float s = (mantissa - 1) / (mantissa + 1);
    return (shifted >> 23) * 0.6931472f + s * polynomial(atanh_series, s * s);
}

// log(1 + x) for x > -1.
template <class T>
HPCGSM_INLINE T log_of_one_plus(T x) {
    const T sum = 1 + x;
    return log_of_positive(sum) + (x - (sum - 1)) / sum;
}

// The sum of the logarithms of a padded array, whose entries multiply eight at a time without underflow.
HPCGSM_INLINE double log_of_product(const double* factors, Index length) {
    double total = 0;
    for (Index first = 0; first < length; first += 8 * lanes) {
        double product[lanes] = {1, 1, 1, 1, 1, 1, 1, 1};
        for (Index start = first; start < length && start < first + 8 * lanes; start += lanes) {
#pragma omp simd
            for (Index lane = 0; lane < lanes; ++lane) product[lane] *= factors[start + lane];
        }
#pragma omp simd reduction(+ : total)
        for (Index lane = 0; lane < lanes; ++lane) total += log_of_positive(product[lane]);
    }
    return total;
}

}  // namespace hpcgsm
