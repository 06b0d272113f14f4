// From a day's effects e to its scale at each site, at one value of the parameters:
//
//     V = weights' e,    R = (1 + beta log V)^(1 / beta), which is V at beta = 0
//
// With no effects V is 1.
#pragma once

#include <cmath>
#include <type_traits>

#include "curve.hpp"
#include "elementary.hpp"
#include "selection.hpp"

namespace hpcgsm {

struct Mixing {
    Index layers;  // of weights: their values, then their derivatives in one parameter each
    Index effects;
    Index sites;
    Index stride;
    Index effect_stride;
    double beta;
    Curve effect_of_latent;

    // `weight_layers` is (layers, effects, sites).
    Mixing(const double* weight_layers, Index layers, Index effects, Index sites, double beta, Curve effect_of_latent)
        : layers(layers), effects(effects), sites(sites), stride(padded_single(sites)),
          effect_stride(padded_single(effects)), beta(beta), effect_of_latent(std::move(effect_of_latent)),
          weights(padded_rows<double>(weight_layers, effects, sites, stride)),
          single_weights(weights.begin(), weights.end()), by_site(layers * sites * effect_stride) {
        for (Index layer = 0; layer < layers; ++layer) {
            for (Index k = 0; k < effects; ++k) {
                for (Index site = 0; site < sites; ++site) {
                    by_site[(layer * sites + site) * effect_stride + k] = *weight_layers++;
                }
            }
        }
    }

    // 1 / R and d log R / dV, by site.
    template <class T>
    HPCGSM_INLINE void scales(const T* effect, T* inverse_scale, T* log_slope) const {
        const T* rows;
        if constexpr (std::is_same_v<T, float>) {
            rows = single_weights.data();
        } else {
            rows = weights.data();
        }
        const Index length = stride;
        const int mixed = effects ? sites : 0;
        T* sum = log_slope;
#pragma omp simd
        for (int i = 0; i < static_cast<int>(length); ++i) sum[i] = i < mixed ? 0 : 1;
        add_rows(sum, effect, effects, length, [=](Index k) { return rows + k * length; });
        if (beta == 0) {
#pragma omp simd
            for (Index i = 0; i < length; ++i) log_slope[i] = inverse_scale[i] = 1 / sum[i];
            return;
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const double v = sum[i];
            const double growth = beta * log_of_positive(v);
            const double log_scale = log_of_one_plus(growth) / beta;
            inverse_scale[i] = exp_of_negative(-log_scale) + 0 * v;  // the last term passes on a NaN or an overflow
            log_slope[i] = 1 / (v * (1 + growth));
        }
    }

    // d log R / d beta at one site, from its 1 / R.
    HPCGSM_INLINE double beta_slope(double inverse_scale) const {
        const double log_power = -beta * std::log(inverse_scale);
        return -(std::expm1(-log_power) + log_power) / (beta * beta);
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
    Buffer weights;               // (effects, stride)
    SingleBuffer single_weights;  // the same
    SingleBuffer by_site;         // (layers, sites, effect_stride)
};

}  // namespace hpcgsm
