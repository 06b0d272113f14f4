// Every source is compiled with the same flags, so this one stands for them all. It needs no Python.
#include "simd/arithmetic.hpp"

#include <cmath>
#include <limits>
#include <utility>

#include "simd/elementary.hpp"

namespace hpcgsm {
namespace {

constexpr Index probe_length = 4 * lanes;  // Whole vectors of floats, on every instruction set.
constexpr std::uint64_t infinity_bits = 0x7ff0000000000000;
constexpr std::uint64_t nan_bits = 0x7ff8000000000000;

// The compiler cannot know the result, so it cannot work out a check in advance by other rules.
template <class T>
T hidden(T value) {
    volatile T copy = value;
    return copy;
}

// Results are judged by their bits, since fast math would also change a comparison of numbers.
bool has_nan_bits(std::uint64_t bits) { return (bits << 1) > (infinity_bits << 1); }

template <class T>
bool is_close(std::uint64_t bits, double expected) {
    constexpr std::uint64_t last_place = std::uint64_t{1} << (53 - std::numeric_limits<T>::digits);
    const std::uint64_t wanted = to_bits(expected);
    return std::max(bits, wanted) - std::min(bits, wanted) <= 8 * last_place;
}

// The expressions under test. Each has the form in which the kernels use it.
template <class T>
HPCGSM_INLINE T exponential(T x) { return vector_exp(x); }

template <class T>
HPCGSM_INLINE T logarithm(T x) { return log_of_positive(x); }

template <class T>
HPCGSM_INLINE T nearest_integer(T x) {
    constexpr T rounder = T(1.5) / std::numeric_limits<T>::epsilon();
    return (x + rounder) - rounder;
}

template <class T>
HPCGSM_INLINE T times_zero(T x) { return 1 + 0 * x; }

template <class T>
HPCGSM_INLINE T unless_positive(T x) { return !(x > 0) ? 1 : 2; }

template <class T>
HPCGSM_INLINE T if_nan(T x) { return std::isnan(x) ? 1 : 2; }

template <class T>
HPCGSM_INLINE T if_infinite(T x) { return std::isinf(x) ? 1 : 2; }

template <class T, T (*Expression)(T)>
HPCGSM_INLINE void fill(const T* arguments, Index length, T* results) {
#pragma omp simd
    for (Index i = 0; i < length; ++i) results[i] = Expression(arguments[i]);
}

// The bits of an expression's value, as a double, from a vector loop on the instruction set in use.
template <class T, T (*Expression)(T)>
std::uint64_t bits_of(double argument) {
    T arguments[probe_length], results[probe_length];
    std::fill_n(arguments, probe_length, static_cast<T>(hidden(argument)));
    vectorised<fill<T, Expression>>(+arguments, hidden(probe_length), +results);
    return hidden(to_bits(hidden(results[0])));
}

bool keeps_subnormals() {
    const double half = hidden(hidden(std::numeric_limits<double>::min()) / 2);
    return hidden(to_bits(half)) != 0 && hidden(to_bits(half * 2)) != 0;
}

// Linking with fast math adds a constructor that turns subnormals off for the whole process. This one runs before it.
bool was_flushing;
__attribute__((constructor(101))) void note_flushing() { was_flushing = !keeps_subnormals(); }

template <class T>
bool exp_is_right() {
    return is_close<T>(bits_of<T, exponential<T>>(1), 2.718281828459045) &&
           is_close<T>(bits_of<T, exponential<T>>(-2.5), 0.0820849986238988);
}

template <class T>
bool log_is_right() {
    return is_close<T>(bits_of<T, logarithm<T>>(10), 2.302585092994046) &&
           is_close<T>(bits_of<T, log_of_one_plus<T>>(0x1p-70), 0x1p-70);
}

template <class T>
bool rounds_to_nearest() {
    return bits_of<T, nearest_integer<T>>(2.25) == to_bits(2) && bits_of<T, nearest_integer<T>>(2.75) == to_bits(3);
}

// A proposal is rejected when its density is NaN, so a NaN must be neither lost nor overlooked.
template <class T>
bool keeps_nan() {
    const double nan = from_bits(hidden(nan_bits));
    return has_nan_bits(bits_of<T, times_zero<T>>(nan)) && has_nan_bits(bits_of<T, exponential<T>>(nan)) &&
           bits_of<T, unless_positive<T>>(nan) == to_bits(1) && bits_of<T, if_nan<T>>(nan) == to_bits(1);
}

template <class T>
bool keeps_infinity() {
    const double infinity = from_bits(hidden(infinity_bits));
    return has_nan_bits(bits_of<T, times_zero<T>>(infinity)) && bits_of<T, exponential<T>>(-infinity) == 0 &&
           bits_of<T, if_infinite<T>>(infinity) == to_bits(1);
}

std::string failed_checks() {
    const std::pair<const char*, bool> checks[] = {
        {"exp", exp_is_right<double>() && exp_is_right<float>()},
        {"log", log_is_right<double>() && log_is_right<float>()},
        {"rounding", rounds_to_nearest<double>() && rounds_to_nearest<float>()},
        {"NaN", keeps_nan<double>() && keeps_nan<float>()},
        {"infinity", keeps_infinity<double>() && keeps_infinity<float>()},
        {"subnormals", was_flushing || keeps_subnormals()},
        {"products", products_are_exact()},
    };
    std::string names;
    for (const auto& [name, has_passed] : checks) {
        if (!has_passed) names += (names.empty() ? "" : ", ") + std::string(name);
    }
    return names;
}

}  // namespace

std::string arithmetic_faults() {
    const Vectors chosen = vectors_in_use;
    std::string faults;
    for (int set = 0; set <= static_cast<int>(best_vectors()); ++set) {
        vectors_in_use = static_cast<Vectors>(set);
        const std::string names = failed_checks();
        if (!names.empty()) faults += std::string("    ") + vectors_names[set] + ": " + names + "\n";
    }
    vectors_in_use = chosen;
    return faults;
}

bool flushed_before_loading() { return was_flushing; }

}  // namespace hpcgsm
