// This kernel gives a quadrature rule for V = sum_k w_k P_k, where the P_k >= 1 are independent Pareto(gamma).
//
// P - 1 is exponential with a Gamma(gamma) rate G, so its Laplace transform is E[G / (G + s)]. That is analytic off the
// negative axis, and the transform L of the excess W = V - sum_k w_k is a product of such terms. Its density is
//
//     f(w) = Im integral of L(s) exp(s w) ds / pi,
//
// along any ray from 0 into the upper left quadrant. A ray near the imaginary axis gives f with an absolute error of
// about 1e-13, which serves in the body. On the negative axis itself the integrand is positive for large w, so the far
// tail keeps its relative accuracy. Every integral is a trapezoid rule in a logarithm, and all share one lattice.
// The rule for V is one too, in log W, so that neither the lower end of V nor a tiny weight is a special case.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <vector>

#include "simd/elementary.hpp"

namespace hpcgsm {

constexpr double half_turn = 3.14159265358979323846;

// Numbers at consecutive points of a lattice, from `first` to just before `end`.
struct Strip {
    Index first = 0;
    Index end = 0;
    Buffer values;

    Strip() = default;
    Strip(Index first, Index end, double fill = 0) : first(first), end(end), values(end - first, fill) {}

    HPCGSM_INLINE double* at(Index point) { return values.data() + (point - first); }
    HPCGSM_INLINE const double* at(Index point) const { return values.data() + (point - first); }
};

// The masses sum to one. Where the density is below its error, they may be negative.
struct SumRule {
    std::vector<double> log_value;
    std::vector<double> mass;
};

class ParetoSum {
  public:
    // More terms make a narrower law, which needs a finer lattice. This is the most terms that share one with `count`.
    static Index capacity_for(Index count) {
        Index capacity = 32;
        while (capacity < count) capacity *= 4;
        return capacity;
    }

    ParetoSum(double gamma, Index capacity)
        : gamma(gamma), log_normaliser(std::lgamma(gamma)),
          step(std::min(0.45 / std::sqrt(capacity), 0.6 / std::sqrt(gamma))) {
        const double tilt = 4.4 * step;  // the trapezoid rule's error is exp(-2 pi tilt / step)
        const std::complex<double> direction = std::polar(1.0, half_turn / 2 + tilt);
        const double log_peak = capacity * std::log(1.3 * std::sqrt(gamma + 1));  // it bounds log |L|
        const double log_top = std::log(4 * capacity / gamma + std::expm1((log_reach + std::log(capacity)) / gamma));
        lowest = point(log_smallest_excess) / 2;
        highest = point(log_top) / 2 + 1;

        const double window = 30 / (gamma + 1) + std::sqrt(60 / (gamma + 1));
        axis_kernel = Strip(point(std::log(gamma + 1) - window), point(std::log(3 * gamma + log_peak + 60)));
        for (Index i = axis_kernel.first; i < axis_kernel.end; ++i) {
            *axis_kernel.at(i) = -2 * step * step / half_turn * std::exp(i * step - std::exp(i * step));
        }
        rates = Strip(axis_kernel.first - 2 * highest, point(std::log((log_peak + 40) / earliest_tail())));
        for (Index i = rates.first; i < rates.end; ++i) *rates.at(i) = std::exp(i * step);

        ray_real = ray_imaginary = Strip(point(-log_negligible), point(std::log(log_negligible / std::sin(tilt))));
        for (Index i = ray_real.first; i < ray_real.end; ++i) {
            const std::complex<double> z = std::exp(i * step) * direction;
            const std::complex<double> term = 2 * step * step / half_turn * z * std::exp(z);
            *ray_real.at(i) = term.real();
            *ray_imaginary.at(i) = term.imag();
        }
        tabulate_transform(direction);
    }

    HPCGSM_INLINE SumRule rule(const double* log_weights, Index count) const {
        // From here on the unit is the largest weight.
        const double log_unit = *std::max_element(log_weights, log_weights + count);
        std::vector<double> shifts(count);
        double least = 0;
        for (Index k = 0; k < count; ++k) {
            shifts[k] = std::max(log_weights[k] - log_unit, -1e4);
            least += std::exp(shifts[k]);
        }
        Strip mass(lowest, highest);
        const Index first = fill_body(shifts, fill_tail(shifts, mass), mass);

        // The first node is V's least value. It takes the mass that is left.
        const Index nodes = highest - first;
        SumRule result{std::vector<double>(nodes + 1), std::vector<double>(nodes + 1)};
        result.log_value[0] = log_unit + std::log(least);
        result.mass[0] = 1 - total(mass.at(first), nodes);
        std::copy_n(mass.at(first), nodes, result.mass.data() + 1);
        double* log_value = result.log_value.data() + 1;
        const double spacing = 2 * step;
#pragma omp simd
        for (int j = 0; j < static_cast<int>(nodes); ++j) {
            log_value[j] = log_unit + log_of_positive(least + vector_exp((static_cast<int>(first) + j) * spacing));
        }
        return result;
    }

  private:
    static constexpr double log_negligible = 34;
    static constexpr double log_reach = 60;  // the rule ends where the tail is exp(-log_reach)
    static constexpr double log_smallest_excess = -15;
    static constexpr int phases = 4;  // the transform is tabulated this much finer than the lattice
    static constexpr int taps = 8;    // and interpolated through this many points

    using Table = std::array<Strip, phases>;

    // Lagrange's interpolation of a table at every point of the lattice, moved by one shift.
    struct Stencil {
        double weight[taps];
        Index offset[taps];
        int phase[taps];

        HPCGSM_INLINE explicit Stencil(double shift_in_steps) {
            const double position = shift_in_steps * phases;
            const Index start = static_cast<Index>(std::floor(position)) - (taps / 2 - 1);
            for (int tap = 0; tap < taps; ++tap) {
                double above = 1;
                double below = 1;
                for (int other = 0; other < taps; ++other) {
                    above *= other == tap ? 1 : position - (start + other);
                    below *= other == tap ? 1 : tap - other;
                }
                weight[tap] = above / below;
                phase[tap] = ((start + tap) % phases + phases) % phases;
                offset[tap] = (start + tap - phase[tap]) / phases;
            }
        }

        // It fills the whole result, with `at_zero` where the shifted point lies below the table.
        HPCGSM_INLINE void apply(const Table& table, double at_zero, Strip& result) const {
            const Index first = std::clamp(table[0].first - offset[0], result.first, result.end);
            std::fill(result.at(result.first), result.at(first), at_zero);
            if (first == result.end) return;
            const double* rows[taps];
            for (int tap = 0; tap < taps; ++tap) rows[tap] = table[phase[tap]].at(first + offset[tap]);
            double* out = result.at(first);
            const Index length = result.end - first;
#pragma omp simd
            for (Index i = 0; i < length; ++i) {
                double sum = 0;
#pragma GCC unroll 8
                for (int tap = 0; tap < taps; ++tap) sum += weight[tap] * rows[tap][i];
                out[i] = sum;
            }
        }
    };

    struct ComplexStrip {
        Strip real;
        Strip imaginary;

        ComplexStrip(Index first, Index end) : real(first, end, 1), imaginary(first, end) {}

        HPCGSM_INLINE void multiply(const ComplexStrip& other) {
            double *a = real.values.data(), *b = imaginary.values.data();
            const double *c = other.real.values.data(), *d = other.imaginary.values.data();
            const Index length = real.end - real.first;
#pragma omp simd
            for (Index i = 0; i < length; ++i) {
                const double product = a[i] * c[i] - b[i] * d[i];
                b[i] = a[i] * d[i] + b[i] * c[i];
                a[i] = product;
            }
        }
    };

    double gamma;
    double log_normaliser;
    double step;    // of the lattice in log |s|; that in log W takes every second point
    Index lowest;   // the range of the lattice in log W
    Index highest;
    Strip rates;        // the |s| that the tail needs
    Strip axis_kernel;  // s w exp(s w) with the rules' constants, against log |s w|
    Strip ray_real;
    Strip ray_imaginary;
    Table on_axis;  // the real part of one term's transform
    Table on_ray_real;
    Table on_ray_imaginary;

    HPCGSM_INLINE Index point(double logarithm) const { return static_cast<Index>(std::floor(logarithm / step)); }
    HPCGSM_INLINE double earliest_tail() const { return 12 / (gamma + 1); }

    HPCGSM_INLINE static void add_shifted(Strip& sums, const Strip& masses, const Strip& kernel) {
        for (Index j = masses.first; j < masses.end; ++j) {
            add_multiple(sums.values.data(), *masses.at(j), kernel.at(sums.first - j), sums.end - sums.first);
        }
    }

    // The nodes in log G lie midway between the points, which on the negative axis gives the principal value.
    void tabulate_transform(std::complex<double> direction) {
        const Index first = point(-log_negligible / std::min(gamma, 1.0));
        const Index ray_end = ray_real.end - 2 * lowest + taps;
        const Index axis_end = rates.end + taps;
        const double spread = log_negligible / gamma + std::sqrt(2 * log_negligible / gamma);
        Strip masses(point(std::log(gamma) - spread) - 1, point(std::log(gamma + 10 * std::sqrt(gamma) + 40)));
        Strip axis(first - masses.end, std::max(ray_end, axis_end) - masses.first), real = axis, imaginary = axis;
        for (Index i = axis.first; i < axis.end; ++i) {
            const double log_ratio = std::clamp((i - 0.5) * step, -100.0, 100.0);
            const std::complex<double> sum = 1.0 + std::exp(log_ratio) * direction;
            *axis.at(i) = -1 / std::expm1(log_ratio);
            *real.at(i) = sum.real() / std::norm(sum);
            *imaginary.at(i) = -sum.imag() / std::norm(sum);
        }
        for (int phase = 0; phase < phases; ++phase) {
            double sum = 0;
            for (Index j = masses.first; j < masses.end; ++j) {
                const double from_mode = (j + 0.5 + static_cast<double>(phase) / phases) * step - std::log(gamma);
                sum += *masses.at(j) = std::exp(gamma * (from_mode - std::expm1(from_mode)));
            }
            for (double& own : masses.values) own /= sum;
            vectorised<add_shifted>(on_axis[phase] = Strip(first, axis_end), masses, axis);
            vectorised<add_shifted>(on_ray_real[phase] = Strip(first, ray_end), masses, real);
            vectorised<add_shifted>(on_ray_imaginary[phase] = Strip(first, ray_end), masses, imaginary);
        }
    }

    // The first node at which the negative axis serves: exp(s w) has damped the part where L oscillates.
    HPCGSM_INLINE Index start_of_tail(const ComplexStrip& transform) const {
        const double *real = transform.real.values.data(), *imaginary = transform.imaginary.values.data();
        const double* rate = rates.values.data();
        const Index length = rates.end - rates.first;
        const Index turned = std::find_if(real, real + length, [](double own) { return own < 0; }) - real;
        double excess = earliest_tail();
#pragma omp simd reduction(max : excess)
        for (Index i = turned; i < length; ++i) {
            const double size = std::fabs(real[i]) + std::fabs(imaginary[i]) + 1e-300;
            const double log_size = size < 1e300 ? log_of_positive(size) : 1e3;
            // A transform that stays small turns slowly, so the lattice resolves it and it needs less damping.
            const double wanted = 16 + 2 * (log_size > 0 ? log_size : 0);
            const double needed = (log_size + (wanted < log_negligible ? wanted : log_negligible)) / rate[i];
            excess = needed > excess ? needed : excess;
        }
        return std::min(point(std::log(excess)) / 2 + 1, highest);
    }

    // It gives the first node that it has filled.
    HPCGSM_INLINE Index fill_tail(const std::vector<double>& shifts, Strip& mass) const {
        ComplexStrip transform(rates.first, rates.end), term = transform;
        for (const double shift : shifts) {
            Stencil(shift / step).apply(on_axis, 1, term.real);
            // The imaginary part is -pi times the density of log G.
            double* imaginary = term.imaginary.values.data();
            const double* rate = rates.values.data();
            const double weight = std::exp(shift), slope = gamma * step;
            const double offset = gamma * shift - log_normaliser;
            const int first = rates.first, length = rates.end - rates.first;
#pragma omp simd
            for (int i = 0; i < length; ++i) {
                const double exponent = offset + slope * (first + i) - weight * rate[i];
                imaginary[i] = exponent < -300 ? 0 : -half_turn * vector_exp(exponent);
            }
            transform.multiply(term);
        }
        const Index start = start_of_tail(transform);
        for (Index j = start; j < highest; ++j) {
            const Index length = std::min(axis_kernel.end, rates.end + 2 * j) - axis_kernel.first;
            *mass.at(j) = dot(axis_kernel.values.data(), transform.imaginary.at(axis_kernel.first - 2 * j), length);
        }
        return start;
    }

    // It fills the nodes below `end`, down to one that it gives. Those below that one are too near 0 to matter.
    HPCGSM_INLINE Index fill_body(const std::vector<double>& shifts, Index end, Strip& mass) const {
        // L - 1 has the same inverse as L, and vanishes at s = 0, which shortens the ray.
        const Index nearest = point(-log_negligible / (1 + std::min(gamma, 1.0)) - 1) - 2 * end;
        ComplexStrip transform(nearest, ray_real.end - 2 * lowest), term = transform;
        for (const double shift : shifts) {
            const Stencil stencil(shift / step);
            stencil.apply(on_ray_real, 1, term.real);
            stencil.apply(on_ray_imaginary, 0, term.imaginary);
            transform.multiply(term);
        }
        for (double& real : transform.real.values) real -= 1;
        const Index rising = point(-std::log(2 * (gamma + 1))) / 2;
        for (Index j = end - 1; j >= lowest; --j) {
            const Index first = std::max(ray_real.first, nearest + 2 * j);
            const Index length = ray_real.end - first;
            *mass.at(j) = dot(ray_real.at(first), transform.imaginary.at(first - 2 * j), length) +
                          dot(ray_imaginary.at(first), transform.real.at(first - 2 * j), length);
            if (j < rising && std::fabs(*mass.at(j)) * vector_exp(2 * step * j) < 1e-14) return j;
        }
        return lowest;
    }
};

HPCGSM_INLINE SumRule rule_of_sum(const ParetoSum& sum, const double* log_weights, Index count) {
    return sum.rule(log_weights, count);
}

}  // namespace hpcgsm
