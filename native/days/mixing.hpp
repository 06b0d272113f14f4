// The mixing maps a value x of X to its Gaussian score z, given a day's effects, at one value of the parameters.
//
// The scale effects e blend into V = weights' e, which is 1 if there are none. A location S follows them, or is 0.
//
//     linear:    z = (x - S) / R,   R = (1 + beta log V)^(1 / beta), which is V at beta = 0
//     by odds:   z has log-odds x - power log V, with one power a site
//
// The weights are a sparse matrix of (scales, sites). The levels, V and every array of `Scores` have one entry a value.
#pragma once

#include <cmath>
#include <optional>

#include "days/curve.hpp"
#include "simd/odds.hpp"

namespace hpcgsm {

template <class T>
struct Scores {
    Aligned<T> score;
    Aligned<T> dz_dx;
    Aligned<T> dz_dv;
    Aligned<T> dlog_scale_dv;  // the derivative in V of log R, or of power log V
    Aligned<T> log_sum;        // log V, by odds only
    Aligned<T> in_beta;        // the change in V that moves R as a unit change in beta does, above beta = 0 only

    explicit Scores(Index length)
        : score(length), dz_dx(length), dz_dv(length), dlog_scale_dv(length), log_sum(length), in_beta(length) {}
};

// By site: which scale effects it blends, and their weights.
struct Blend {
    Index scales;
    Index layers;  // of weights: their values, then their derivatives in one parameter each
    std::vector<Index> starts;
    std::vector<Index> knots;
    Buffer weights;  // (layers, pairs of a site and a knot)

    double weight(Index layer, Index pair) const { return weights[layer * knots.size() + pair]; }
};

struct Mixing {
    const Blend blend;
    const Index scales = blend.scales;
    const Index sites = blend.starts.size() - 1;
    const double beta;
    const bool by_odds;
    const BothPrecisions power;  // by site, padded
    const Curve scale_curve;
    const std::optional<Curve> location_curve;
    const Index effects = scales + location_curve.has_value();
    const Index effect_stride = padded_single(effects);

    // `powers` is null for the linear form.
    Mixing(Blend blend, double beta, const double* powers, Curve scale_curve, std::optional<Curve> location_curve)
        : blend(std::move(blend)), beta(beta), by_odds(powers),
          power(padded_rows<double>(powers, by_odds, sites, padded_single(sites))),
          scale_curve(std::move(scale_curve)), location_curve(std::move(location_curve)) {}

    bool has_location() const { return effects > scales; }

    // Of the levels x, where V is `sum`.
    template <class T>
    HPCGSM_INLINE void score(const T* sum, const T* level, T location, const T* exponent, Index length,
                             Scores<T>& out) const {
        length = whole_vectors(length);
        if (by_odds) return score_by_odds(sum, level, exponent, length, out);
        T* score = out.score.data();
        T* dz_dx = out.dz_dx.data();
        T* dz_dv = out.dz_dv.data();
        T* dlog_scale_dv = out.dlog_scale_dv.data();
        if (beta == 0) {
#pragma omp simd
            for (Index i = 0; i < length; ++i) {
                const T inverse = dlog_scale_dv[i] = dz_dx[i] = 1 / sum[i];
                const T z = score[i] = (level[i] - location) * inverse;
                dz_dv[i] = -z * inverse;
            }
            return;
        }
        const T shape = beta;
        const T inverse_shape = 1 / beta;
        T* in_beta = out.in_beta.data();
        // The first two loops borrow their arrays, for beta log V and for the logarithm of one more than that.
#pragma omp simd
        for (Index i = 0; i < length; ++i) dlog_scale_dv[i] = shape * log_of_positive(sum[i]);
#pragma omp simd
        for (Index i = 0; i < length; ++i) dz_dx[i] = log_of_one_plus(dlog_scale_dv[i]);
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const T v = sum[i];
            const T growth = dlog_scale_dv[i];
            const T log_power = dz_dx[i];
            dz_dx[i] = vector_exp(-log_power * inverse_shape) + 0 * v;  // passes on a NaN or an overflow
            dlog_scale_dv[i] = 1 / (v * (1 + growth));
            in_beta[i] = v * (growth - (1 + growth) * log_power) * inverse_shape * inverse_shape;
            score[i] = (level[i] - location) * dz_dx[i];
            dz_dv[i] = -score[i] * dlog_scale_dv[i];
        }
    }

  private:
    template <class T>
    HPCGSM_INLINE void score_by_odds(const T* sum, const T* level, const T* exponent, Index length,
                                     Scores<T>& out) const {
        T* score = out.score.data();
        T* dz_dx = out.dz_dx.data();
        T* dz_dv = out.dz_dv.data();
        T* dlog_scale_dv = out.dlog_scale_dv.data();
        T* log_sum = out.log_sum.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            log_sum[i] = log_of_positive(sum[i]) + 0 * sum[i];  // passes on a NaN or an overflow
            dlog_scale_dv[i] = exponent[i] / sum[i];
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) score[i] = score_of_odds(level[i] - exponent[i] * log_sum[i]);
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            dz_dx[i] = dz_du_at(level[i] - exponent[i] * log_sum[i], score[i]);
            dz_dv[i] = -dz_dx[i] * dlog_scale_dv[i];
        }
    }
};

}  // namespace hpcgsm
