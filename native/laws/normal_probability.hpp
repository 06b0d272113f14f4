// This kernel finds P(lower * z <= gap / R) for standard normal z, averaged over a few values of R.
//
// It is Genz's (1992) separation of variables on digitally shifted points of Sobol's sequence. A point's first
// coordinate picks R, and each of the others draws one z below its bound. The points go through in vector lanes.
// Phi and its inverse have six digits, which is more than the rule has, and are smooth to double precision.
//
// `lower` is (sites, sites), the gaps and shifts are (sites), R's rule is (scale_nodes), and the points are
// (sites, at least count).
#pragma once

#include <cstdint>

#include "simd/odds.hpp"

namespace hpcgsm {

constexpr int scale_bits = 5;
constexpr Index scale_nodes = 1 << scale_bits;
constexpr Index point_batch = 64;

struct ProbabilityTerm {
    Rows<const double> lower;  // only its rows and columns from `first` to `last` are read
    const double* gap;
    Index first;
    Index last;
    const double* inverse_scale;  // by node
    const double* weight;
    Rows<const std::uint32_t> points;  // one row a coordinate
    Index count;                       // of points: a power of two, and at least a batch
    const std::uint32_t* shift;        // by coordinate
};

// The weighted mean of the probability, times the weights' mean. `draws` has a batch for each site.
HPCGSM_INLINE double normal_probability(const ProbabilityTerm& term, Rows<double> draws) {
    alignas(64) double inverse_scale[point_batch], product[point_batch], bound[point_batch], chance[point_batch];
    double sum = 0;
    for (Index start = 0; start < term.count; start += point_batch) {
        for (Index k = 0; k < point_batch; ++k) {
            const Index node = (term.points[0][start + k] ^ term.shift[0]) >> (32 - scale_bits);
            inverse_scale[k] = term.inverse_scale[node];
            product[k] = term.weight[node];
        }
        for (Index i = term.first; i < term.last; ++i) {
            const double inverse_sd = 1 / term.lower[i][i];
            const double gap = term.gap[i] * inverse_sd;
#pragma omp simd
            for (Index k = 0; k < point_batch; ++k) bound[k] = gap * inverse_scale[k];
            for (Index j = term.first; j < i; ++j) {
                add_multiple(bound, -term.lower[i][j] * inverse_sd, draws[j], point_batch);
            }
#pragma omp simd
            for (Index k = 0; k < point_batch; ++k) chance[k] = rough_mills_ratio(bound[k]);
#pragma omp simd
            for (Index k = 0; k < point_batch; ++k) {
                const double tail = chance[k] * normal_density(bound[k]);
                chance[k] = bound[k] < 0 ? tail : 1 - tail;
                product[k] *= chance[k];
            }
            if (i + 1 == term.last) break;
            const std::uint32_t* point = term.points[1 + i - term.first] + start;
            const std::uint32_t shift = term.shift[1 + i - term.first];
#pragma omp simd
            for (Index k = 0; k < point_batch; ++k) {
                const double uniform = (static_cast<std::int32_t>((point[k] ^ shift) >> 1) + 0.5) * 0x1p-31;
                const double below = uniform * chance[k] + 1e-300;
                bound[k] = log_of_positive(below / (1 - below));
            }
            double* draw = draws[i];
#pragma omp simd
            for (Index k = 0; k < point_batch; ++k) draw[k] = score_of_odds<double, true>(bound[k]);
        }
        sum += total(product, point_batch);
    }
    return sum / term.count;
}

}  // namespace hpcgsm
