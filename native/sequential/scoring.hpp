// This is days/mixing.hpp as the sequential kernels use it. It takes a group of days' levels to their Gaussian scores,
// and a gradient in the scores back to the effects. Arrays by site are (sites, day_group).
//
// It works in T. With `IsDensity` it also gives the Jacobian's value, and the gradient in the parameters.
#pragma once

#include <utility>

#include "sequential/lanes.hpp"
#include "sequential/tile.hpp"

namespace hpcgsm {

template <class T, bool IsDensity>
class Scoring {
  public:
    const SequentialTile& tile;
    const Mixing& mixing = tile.mixing;
    const Index sites = tile.layout.sites;
    const Index layers = IsDensity ? mixing.blend.layers : 1;

    Aligned<T> effect = Aligned<T>(mixing.effects * day_group);  // the caller sets it
    // `score` sets these.
    double log_jacobian[day_group];  // the sum of log dz/dx over the exceedances
    SingleBuffer log_sum = SingleBuffer(IsDensity * mixing.by_odds * sites * day_group);
    // `pullback` sets these.
    Aligned<T> d_effect = Aligned<T>(layers * mixing.effects * day_group);
    T d_beta[day_group];

    explicit Scoring(const SequentialTile& tile) : tile(tile) {}

    HPCGSM_INLINE void score(const DayGroup& group, float* scores) {
        jacobian_in_level.resize(group.slots.size());
        jacobian_in_sum.resize(group.slots.size());
        std::fill_n(log_jacobian, day_group, 0.0);
        std::fill_n(jacobian, day_group, 1.0);
        for (Index first = 0; first < sites; first += band) {
            const Index count = std::min(band, sites - first);
            const Index offset = first * day_group;
            const Index length = count * day_group;
            for (Index i = 0; i < count; ++i) blend(first + i, i * day_group);
            for (Index e = group.starts[first]; e < group.starts[first + count]; ++e) {
                levels[group.slots[e] - offset] += tile.excess[group.excesses[e]];
            }
            mixing.score(sums.data(), levels.data(), T{0}, exponents.data(), length, at_band);
            convert(at_band.score.data(), length, scores + offset);
            convert(at_band.dz_dx.data(), length, dz_dx.data() + offset);
            convert(at_band.dz_dv.data(), length, dz_dv.data() + offset);
            if (!log_sum.empty()) convert(at_band.log_sum.data(), length, log_sum.data() + offset);
            if (!in_beta.empty()) convert(at_band.in_beta.data(), length, in_beta.data() + offset);
            note_jacobians(group, group.starts[first], group.starts[first + count], offset, length);
        }
        for (Index lane = 0; IsDensity && lane < day_group; ++lane) log_jacobian[lane] += std::log(jacobian[lane]);
    }

    // It replaces the gradient in the scores by that in the levels, and adds that multiple of the log-Jacobian's.
    HPCGSM_INLINE void pullback(const DayGroup& group, float* d_scores, T jacobian_weight) {
        std::fill(d_effect.begin(), d_effect.end(), T{0});
        std::fill_n(d_beta, day_group, T{0});
        for (Index site = 0; site < sites; ++site) {
            const Index offset = site * day_group;
            float* d_level = d_scores + offset;
            const T* of_level = dz_dx.data() + offset;
            const T* of_sum = dz_dv.data() + offset;
            T d_sum[day_group];
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) {
                d_sum[i] = d_level[i] * of_sum[i];
                d_level[i] *= of_level[i];
            }
            for (Index e = group.starts[site]; e < group.starts[site + 1]; ++e) {
                d_sum[group.slots[e] - offset] += jacobian_weight * jacobian_in_sum[e];
                if (mixing.by_odds) d_scores[group.slots[e]] += jacobian_weight * jacobian_in_level[e];
            }
            to_effects(site, d_sum, d_level);
        }
    }

  private:
    static constexpr Index band = 8;  // sites that are scored at once
    Scores<T> at_band{band * day_group};
    Aligned<T> sums = Aligned<T>(band * day_group);
    Aligned<T> levels = Aligned<T>(band * day_group);
    Aligned<T> exponents = Aligned<T>(band * day_group);
    Aligned<T> dz_dx = Aligned<T>(sites * day_group);
    Aligned<T> dz_dv = Aligned<T>(sites * day_group);
    Aligned<T> in_beta = Aligned<T>(IsDensity * (mixing.beta > 0) * sites * day_group);
    // By exceedance, the derivatives of log dz/dx in x and in V.
    Aligned<T> jacobian_in_level;
    Aligned<T> jacobian_in_sum;
    double jacobian[day_group];  // the factors that are not yet in `log_jacobian`

    HPCGSM_INLINE void blend(Index site, Index offset) {
        const Index first = mixing.blend.starts[site];
        weigh_rows(effect.data(), mixing.blend.knots.data() + first, mixing.blend.weights.data() + first,
                   mixing.blend.starts[site + 1] - first, sums.data() + offset);
        if (!mixing.scales) fill_lanes<T>(sums.data() + offset, 1);
        fill_lanes<T>(levels.data() + offset, tile.base[site]);
        if (mixing.has_location()) {
            add_multiple<T>(levels.data() + offset, -1, effect.data() + mixing.scales * day_group, day_group);
        }
        if (mixing.by_odds) fill_lanes(exponents.data() + offset, mixing.power.in<T>()[site]);
    }

    HPCGSM_INLINE void note_jacobians(const DayGroup& group, Index first, Index end, Index offset, Index length) {
        T* in_level = sums.data();  // borrowed
        if (mixing.by_odds && first < end) {
            const T* level = levels.data();
            const T* exponent = exponents.data();
            const T* logarithm = at_band.log_sum.data();
            const T* score = at_band.score.data();
            const T* slope = at_band.dz_dx.data();
#pragma omp simd
            for (Index i = 0; i < whole_vectors(length); ++i) {
                in_level[i] = dlog_jacobian_du_at(level[i] - exponent[i] * logarithm[i], score[i], slope[i]);
            }
        }
        for (Index e = first; e < end; ++e) {
            const Index i = group.slots[e] - offset;
            jacobian_in_level[e] = mixing.by_odds ? in_level[i] : 1;
            jacobian_in_sum[e] = -at_band.dlog_scale_dv[i] * jacobian_in_level[e];
            if (!IsDensity) continue;
            double& product = jacobian[i % day_group] *= at_band.dz_dx[i];
            if (product < 1e-100 || product > 1e100) log_jacobian[i % day_group] += std::log(std::exchange(product, 1));
        }
    }

    HPCGSM_INLINE void to_effects(Index site, const T* d_sum, const float* d_level) {
        for (Index layer = 0; layer < layers; ++layer) {
            T* target = d_effect.data() + layer * mixing.effects * day_group;
            for (Index pair = mixing.blend.starts[site]; pair < mixing.blend.starts[site + 1]; ++pair) {
                add_multiple<T>(target + mixing.blend.knots[pair] * day_group, mixing.blend.weight(layer, pair), d_sum,
                                day_group);
            }
        }
        if (mixing.has_location()) {
            T* d_location = d_effect.data() + mixing.scales * day_group;
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) d_location[i] -= d_level[i];
        }
        if (!in_beta.empty()) {
            const T* change = in_beta.data() + site * day_group;
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) d_beta[i] += d_sum[i] * change[i];
        }
    }
};

}  // namespace hpcgsm
