// From a value x of X to its Gaussian score z, given a day's effects, at one value of the parameters.
//
// The scale effects e blend into V = weights' e, which is 1 if there are none. A location S follows them, or is 0.
//
//     linear:    z = (x - S) / R,   R = (1 + beta log V)^(1 / beta), which is V at beta = 0
//     by odds:   z has log-odds x - power log V, with one power a site
#pragma once

#include <cmath>
#include <optional>

#include "curve.hpp"
#include "odds.hpp"
#include "selection.hpp"

namespace hpcgsm {

// One day's scores of the sites' bases.
template <class T>
struct SiteScores {
    T location = 0;
    Aligned<T> score;
    Aligned<T> gain;       // dz/dx
    Aligned<T> lever;      // dz/dV
    Aligned<T> log_slope;  // the derivative in V of log R, or of power log V
    Aligned<T> log_sum;    // log V, by odds only
    Aligned<T> in_beta;    // the change in V that moves R as a unit change in beta does, above beta = 0 only

    explicit SiteScores(Index stride)
        : score(stride), gain(stride), lever(stride), log_slope(stride), log_sum(stride), in_beta(stride) {}
};

// One day's scores of its exceedances.
struct ExceedanceScores {
    Buffer score;
    Buffer gain;
    Buffer bend;  // d log gain / dx

    explicit ExceedanceScores(Index stride) : score(stride), gain(stride), bend(stride) {}
};

class Mixing {
  public:
    const Index layers;  // of weights: their values, then their derivatives in one parameter each
    const Index scales;
    const Index effects;  // the scales, and the location if there is one
    const Index sites;
    const Index stride;
    const Index effect_stride;
    const double beta;
    const bool by_odds;

    // `weight_layers` is (layers, scales, sites). `powers` is null for the linear form.
    Mixing(const double* weight_layers, Index layers, Index scales, Index sites, double beta, const double* powers,
           Curve scale_curve, std::optional<Curve> location_curve)
        : layers(layers), scales(scales), effects(scales + location_curve.has_value()), sites(sites),
          stride(padded_single(sites)), effect_stride(padded_single(effects)), beta(beta), by_odds(powers),
          scale_curve(std::move(scale_curve)), location_curve(std::move(location_curve)),
          weights(padded_rows<double>(weight_layers, scales, sites, stride)),
          power(padded_rows<double>(powers, by_odds, sites, stride)), by_site(layers * sites * effect_stride) {
        for (Index layer = 0; layer < layers; ++layer) {
            for (Index k = 0; k < scales; ++k) {
                for (Index site = 0; site < sites; ++site) {
                    by_site[(layer * sites + site) * effect_stride + k] = *weight_layers++;
                }
            }
        }
    }

    bool has_location() const { return effects > scales; }

    // Rough effects and their slopes, in arrays of `effect_stride`.
    HPCGSM_INLINE void effects_of_latents(const double* latent, float* effect, float* slope) const {
        scale_curve.evaluate(latent, scales > 4 ? effect_stride : scales, effect, slope);
        if (location_curve) location_curve->evaluate(latent + scales, 1, effect + scales, slope + scales);
    }

    template <class T>
    HPCGSM_INLINE void score_sites(const T* effect, const T* base, SiteScores<T>& out) const {
        const T* rows = weights.in<T>();
        const Index length = stride;
        const int mixed = scales ? sites : 0;
        const T location = out.location = has_location() ? effect[scales] : 0;
        T* score = out.score.data();
        T* gain = out.gain.data();
        T* lever = out.lever.data();
        T* slope = out.log_slope.data();
        T* sum = lever;
#pragma omp simd
        for (int i = 0; i < static_cast<int>(length); ++i) sum[i] = i < mixed ? 0 : 1;
        add_rows(sum, effect, scales, length, [=](Index k) { return rows + k * length; });
        if (by_odds) return score_by_odds(base, out);
        if (beta == 0) {
#pragma omp simd
            for (Index i = 0; i < length; ++i) {
                const T inverse = slope[i] = gain[i] = 1 / sum[i];
                const T z = score[i] = (base[i] - location) * inverse;
                lever[i] = -z * inverse;
            }
            return;
        }
        const T shape = beta;
        const T inverse_shape = 1 / beta;
        T* in_beta = out.in_beta.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const T v = sum[i];
            const T growth = shape * log_of_positive(v);
            const T log_power = log_of_one_plus(growth);
            gain[i] = vector_exp(-log_power * inverse_shape) + 0 * v;  // passes on a NaN or an overflow
            slope[i] = 1 / (v * (1 + growth));
            in_beta[i] = v * (growth - (1 + growth) * log_power) * inverse_shape * inverse_shape;
            score[i] = (base[i] - location) * gain[i];
            lever[i] = -score[i] * slope[i];
        }
    }

    // `x` gives the value of exceedance j.
    template <class T, class Value>
    HPCGSM_INLINE void score_exceedances(const std::vector<Site>& exceeding, Value x, const SiteScores<T>& at_sites,
                                         ExceedanceScores& out) const {
        const Index count = exceeding.size();
        double* score = out.score.data();
        double* gain = out.gain.data();
        double* bend = out.bend.data();
        if (!by_odds) {
            for (Index j = 0; j < count; ++j) {
                gain[j] = at_sites.gain[exceeding[j]];
                score[j] = (x(j) - at_sites.location) * gain[j];
            }
            return;
        }
        double* odds = bend;
        for (Index j = 0; j < count; ++j) {
            odds[j] = x(j) - power.in<double>()[exceeding[j]] * at_sites.log_sum[exceeding[j]];
        }
        std::fill(odds + count, odds + padded(count), 0.0);
#pragma omp simd
        for (Index j = 0; j < padded(count); ++j) score[j] = score_of_odds(odds[j]);
#pragma omp simd
        for (Index j = 0; j < padded(count); ++j) {
            const double smaller = vector_exp(-std::fabs(odds[j]));
            gain[j] = score_slope(odds[j], score[j]);
            bend[j] = score[j] * gain[j] - std::copysign((1 - smaller) / (1 + smaller), odds[j]);
        }
    }

    struct Slopes {
        double in_x;
        double in_sum;
    };

    // Of a function of exceedance j's score, plus `jacobian` times its log gain.
    HPCGSM_INLINE Slopes exceedance_slopes(const ExceedanceScores& scores, Index j, double log_slope, double d_score,
                                           double jacobian) const {
        const double in_x = d_score * scores.gain[j] + jacobian * scores.bend[j];
        return {in_x, -log_slope * (by_odds ? in_x : d_score * scores.score[j] + jacobian)};
    }

    // One layer of weights times the derivative in V, which is given by site and is zero off the listed ones.
    HPCGSM_INLINE void pull_back(Index layer, const Site* listed, const float* d_sum, Index count,
                                 float* d_effect) const {
        const float* rows = by_site.data() + layer * sites * effect_stride;
        const Index length = effect_stride;
        std::fill_n(d_effect, length, 0.0f);
        add_rows(d_effect, picked(d_sum, listed), count, length, [=](Index j) { return rows + listed[j] * length; });
    }

  private:
    Curve scale_curve;
    std::optional<Curve> location_curve;
    BothPrecisions weights;  // (scales, stride)
    BothPrecisions power;
    SingleBuffer by_site;  // (layers, sites, effect_stride)

    // Takes V in `out.lever`.
    template <class T>
    HPCGSM_INLINE void score_by_odds(const T* base, SiteScores<T>& out) const {
        const Index length = stride;
        const T* exponent = power.in<T>();
        T* score = out.score.data();
        T* gain = out.gain.data();
        T* lever = out.lever.data();
        T* slope = out.log_slope.data();
        T* log_sum = out.log_sum.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            log_sum[i] = log_of_positive(lever[i]) + 0 * lever[i];  // passes on a NaN or an overflow
            slope[i] = exponent[i] / lever[i];
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) score[i] = score_of_odds(base[i] - exponent[i] * log_sum[i]);
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            gain[i] = score_slope(base[i] - exponent[i] * log_sum[i], score[i]);
            lever[i] = -gain[i] * slope[i];
        }
    }
};

}  // namespace hpcgsm
