// The integral of a log-concave function over the half line, in logarithms.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace hpcgsm {

struct GaussLegendre {
    static constexpr int order = 16;
    std::array<double, order> node;  // on (0, 1)
    std::array<double, order> weight;

    GaussLegendre() {
        for (int i = 0; i < order; ++i) {
            double x = std::cos(M_PI * (i + 0.75) / (order + 0.5));
            double slope = 0;
            for (int newton_step = 0; newton_step < 8; ++newton_step) {
                double lower = 1;
                double legendre = x;
                for (int degree = 2; degree <= order; ++degree) {
                    const double higher = ((2 * degree - 1) * x * legendre - (degree - 1) * lower) / degree;
                    lower = legendre;
                    legendre = higher;
                }
                slope = order * (x * legendre - lower) / (x * x - 1);
                x -= legendre / slope;
            }
            node[i] = (1 - x) / 2;
            weight[i] = 1 / ((1 - x * x) * slope * slope);
        }
    }
};

// Where a decreasing function crosses zero on [0, infinity), or 0 when it starts below.
template <class Function>
double falling_root(Function function) {
    if (!(function(0.0) > 0)) return 0;
    double low = 0;
    double high = 1;
    while (high < 1e6 && function(high) > 0) high *= 2;
    for (int halving = 0; halving < 60; ++halving) {
        const double middle = (low + high) / 2;
        (function(middle) > 0 ? low : high) = middle;
    }
    return low;
}

// log of the integral of exp(log_f) over (0, infinity), for a concave log_f with the given slope.
// Panels go outwards from the mode. None is wider than `widest`, the scale on which log_f bends,
// and none spans a fall that the rule could not follow.
template <class LogF, class Slope>
double log_integral(LogF log_f, Slope slope, double widest) {
    static const GaussLegendre rule;
    constexpr double steepest_fall = 8;
    constexpr double negligible_fall = 40;
    constexpr int most_trials = 5000;
    const double mode = falling_root(slope);
    const double peak = log_f(mode);
    if (!(std::fabs(peak) < 1e13)) return peak;  // the width of the peak is lost in its rounding
    double total = 0;
    for (const double direction : {-1.0, 1.0}) {
        double start = mode;
        double height = peak;
        double width = widest;
        for (int trial = 0; height > peak - negligible_fall; ++trial) {
            if (trial == most_trials) return NAN;
            const double end = std::max(start + direction * width, 0.0);
            if (direction < 0 && start == 0) break;
            const double end_height = log_f(end);
            if (!(height - end_height < steepest_fall)) {
                width /= 2;
                continue;
            }
            for (int i = 0; i < rule.order; ++i) {
                const double point = start + (end - start) * rule.node[i];
                total += std::fabs(end - start) * rule.weight[i] * std::exp(log_f(point) - peak);
            }
            start = end;
            height = end_height;
            width = std::min(2 * width, widest);
        }
    }
    return peak + std::log(total);
}

}  // namespace hpcgsm
