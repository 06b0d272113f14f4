// This is days/mixing.hpp as the dense kernels use it, a day at a time. The weights are held as dense matrices. An
// array by site is (stride), one by effect is (effect_stride), and one by exceedance uses its first |E| entries.
#pragma once

#include "days/mixing.hpp"
#include "simd/products.hpp"

namespace hpcgsm {

// One day's scores of its exceedances.
struct ExceedanceScores {
    Buffer score;
    Buffer dz_dx;
    Buffer dlog_jacobian_dx;  // d log(dz/dx) / dx, which is 0 in the linear form

    explicit ExceedanceScores(Index stride) : score(stride), dz_dx(stride), dlog_jacobian_dx(stride) {}
};

class DenseMixing : public Mixing {
  public:
    const Index stride = padded_single(sites);
    Panels<double> weights;        // (scales, stride)
    Panels<float> layers_by_site;  // (sites, layers * scales)

    explicit DenseMixing(Mixing given)
        : Mixing(std::move(given)), single_weights(scales, stride), by_site(sites, effect_stride),
          knots_of_band((stride + band - 1) / band) {
        Matrix<double> by_knot(scales, stride);
        Matrix<float> layers(sites, blend.layers * scales);
        const auto set_weight = [&](Index knot, Index site, double weight) {
            single_weights[knot][site] = by_knot[knot][site] = weight;
            std::vector<Site>& knots = knots_of_band[site / band];
            if (std::find(knots.begin(), knots.end(), knot) == knots.end()) knots.push_back(knot);
        };
        for (Index site = 0; site < sites; ++site) {
            for (Index pair = blend.starts[site]; pair < blend.starts[site + 1]; ++pair) {
                const Index knot = blend.knots[pair];
                set_weight(knot, site, blend.weight(0, pair));
                by_site[site][knot] = blend.weight(0, pair);
                for (Index layer = 0; layer < blend.layers; ++layer) {
                    layers[site][layer * scales + knot] = blend.weight(layer, pair);
                }
            }
        }
        for (Index site = sites; scales && site < stride; ++site) set_weight(0, site, 1);  // keeps the padding finite
        weights = Panels<double>(by_knot.read(), scales, stride);
        layers_by_site = Panels<float>(layers.read(), sites, blend.layers * scales);
    }

    // Rough effects and their slopes, in arrays of `effect_stride`.
    HPCGSM_INLINE void effects_of_latents(const double* mixing_latents, float* effect, float* slope) const {
        scale_curve.evaluate(mixing_latents, scales > 4 ? effect_stride : scales, effect, slope);
        if (location_curve) location_curve->evaluate(mixing_latents + scales, 1, effect + scales, slope + scales);
    }

    // V, which is left alone if there are no scales.
    HPCGSM_INLINE void blend_roughly(const float* effect, float* sum) const {
        for (Index first = 0; scales && first < stride; first += band) {
            const std::vector<Site>& knots = knots_of_band[first / band];
            const Index count = knots.size();
            add_rows<float>({single_weights[0] + first, stride, knots.data(), count, knots.data()}, effect, nullptr,
                            sum + first, std::min(band, stride - first));
        }
    }

    // The weights times the derivative in V, which is given by site and is zero off the listed ones.
    HPCGSM_INLINE void pullback(const Site* listed, const float* d_sum, Index count, float* d_effect) const {
        add_rows<float>({by_site[0], effect_stride, listed, count, listed}, d_sum, nullptr, d_effect, effect_stride);
    }

    // Each exceedance is its site's base plus its excess.
    template <class T>
    HPCGSM_INLINE void score_exceedances(const std::vector<Site>& exceeding, const double* base, const double* excess,
                                         double location, const Scores<T>& at_sites, ExceedanceScores& out) const {
        const Index count = exceeding.size();
        const Site* site = exceeding.data();
        double* score = out.score.data();
        double* dz_dx = out.dz_dx.data();
        double* dlog_jacobian_dx = out.dlog_jacobian_dx.data();
        if (!by_odds) {
            const T* site_dz_dx = at_sites.dz_dx.data();
            for (Index j = 0; j < count; ++j) {
                const double own = dz_dx[j] = site_dz_dx[site[j]];
                score[j] = (base[site[j]] + excess[j] - location) * own;
            }
            return;
        }
        double* odds = dlog_jacobian_dx;  // borrowed until the last loop
        for (Index j = 0; j < count; ++j) {
            odds[j] = base[site[j]] + excess[j] - power.in<double>()[site[j]] * at_sites.log_sum[site[j]];
        }
        const Index length = padded(count);
        std::fill(odds + count, odds + length, 0.0);
#pragma omp simd
        for (Index j = 0; j < length; ++j) score[j] = score_of_odds(odds[j]);
#pragma omp simd
        for (Index j = 0; j < length; ++j) {
            dz_dx[j] = dz_du_at(odds[j], score[j]);
            dlog_jacobian_dx[j] = dlog_jacobian_du_at(odds[j], score[j], dz_dx[j]);
        }
    }

    struct Gradient {
        double in_x;
        double in_sum;
    };

    // Of a function of exceedance j's score, plus `jacobian_weight` times its log(dz/dx).
    HPCGSM_INLINE Gradient exceedance_gradient(const ExceedanceScores& scores, Index j, double dlog_scale_dv,
                                               double d_score, double jacobian_weight) const {
        const double in_x = d_score * scores.dz_dx[j] + jacobian_weight * scores.dlog_jacobian_dx[j];
        return {in_x, -dlog_scale_dv * (by_odds ? in_x : d_score * scores.score[j] + jacobian_weight)};
    }

  private:
    static constexpr Index band = 7 * 2 * lanes;  // sites that share a list of the knots which reach them

    Matrix<float> single_weights;  // (scales, stride)
    Matrix<float> by_site;         // (sites, effect_stride)
    std::vector<std::vector<Site>> knots_of_band;
};

}  // namespace hpcgsm
