// The mixing as the dense kernels use it, a day at a time.
#pragma once

#include "days/mixing.hpp"
#include "simd/products.hpp"

namespace hpcgsm {

// One day's scores of its exceedances.
struct ExceedanceScores {
    Buffer score;
    Buffer gain;
    Buffer bend;  // d log gain / dx

    explicit ExceedanceScores(Index stride) : score(stride), gain(stride), bend(stride) {}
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
        const auto place = [&](Index knot, Index site, double weight) {
            single_weights[knot][site] = by_knot[knot][site] = weight;
            std::vector<Site>& knots = knots_of_band[site / band];
            if (std::find(knots.begin(), knots.end(), knot) == knots.end()) knots.push_back(knot);
        };
        for (Index site = 0; site < sites; ++site) {
            for (Index pair = blend.starts[site]; pair < blend.starts[site + 1]; ++pair) {
                const Index knot = blend.knots[pair];
                place(knot, site, blend.weight(0, pair));
                by_site[site][knot] = blend.weight(0, pair);
                for (Index layer = 0; layer < blend.layers; ++layer) {
                    layers[site][layer * scales + knot] = blend.weight(layer, pair);
                }
            }
        }
        for (Index site = sites; scales && site < stride; ++site) place(0, site, 1);  // keeps the padding finite
        weights = Panels<double>(by_knot.read(), scales, stride);
        layers_by_site = Panels<float>(layers.read(), sites, blend.layers * scales);
    }

    // Rough effects and their slopes, in arrays of `effect_stride`.
    HPCGSM_INLINE void effects_of_latents(const double* latent, float* effect, float* slope) const {
        scale_curve.evaluate(latent, scales > 4 ? effect_stride : scales, effect, slope);
        if (location_curve) location_curve->evaluate(latent + scales, 1, effect + scales, slope + scales);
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
    HPCGSM_INLINE void pull_back(const Site* listed, const float* d_sum, Index count, float* d_effect) const {
        add_rows<float>({by_site[0], effect_stride, listed, count, listed}, d_sum, nullptr, d_effect, effect_stride);
    }

    // Each exceedance is its site's base plus its excess.
    template <class T>
    HPCGSM_INLINE void score_exceedances(const std::vector<Site>& exceeding, const double* base, const double* excess,
                                         double location, const Scores<T>& at_sites, ExceedanceScores& out) const {
        const Index count = exceeding.size();
        const Site* site = exceeding.data();
        double* score = out.score.data();
        double* gain = out.gain.data();
        double* bend = out.bend.data();
        if (!by_odds) {
            const T* site_gain = at_sites.gain.data();
            for (Index j = 0; j < count; ++j) {
                const double own = gain[j] = site_gain[site[j]];
                score[j] = (base[site[j]] + excess[j] - location) * own;
            }
            return;
        }
        double* odds = bend;
        for (Index j = 0; j < count; ++j) {
            odds[j] = base[site[j]] + excess[j] - power.in<double>()[site[j]] * at_sites.log_sum[site[j]];
        }
        const Index length = padded(count);
        std::fill(odds + count, odds + length, 0.0);
#pragma omp simd
        for (Index j = 0; j < length; ++j) score[j] = score_of_odds(odds[j]);
#pragma omp simd
        for (Index j = 0; j < length; ++j) {
            gain[j] = score_slope(odds[j], score[j]);
            bend[j] = score_bend(odds[j], score[j], gain[j]);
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

  private:
    static constexpr Index band = 7 * 2 * lanes;  // sites that share a list of the knots which reach them

    Matrix<float> single_weights;  // (scales, stride)
    Matrix<float> by_site;         // (sites, effect_stride)
    std::vector<std::vector<Site>> knots_of_band;
};

}  // namespace hpcgsm
