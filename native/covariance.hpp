// The covariance of Z at one value of the parameters: G = root root' for the smooth field, and each site's
// nugget, which makes its variance one. The root is symmetric.
#pragma once

#include <cmath>
#include <memory>
#include <mutex>

#include "simd.hpp"

namespace hpcgsm {

// Of the covariance of all the sites, found when a day first needs it.
struct WholeInverse {
    std::once_flag found;
    Buffer precision;
    Buffer log_determinant;  // with its derivatives, as in InvertedBlock
};

struct Covariance {
    Index slopes;  // parameters with a derivative, besides the ratio, which only scales G
    Index sites;
    Index stride;
    Buffer nugget;
    Buffer sd;          // of the nugget
    Buffer inverse_sd;  // 0 in the padding
    SingleBuffer single_inverse_sd;
    SingleBuffer nugget_slopes;  // (slopes, stride)
    std::unique_ptr<WholeInverse> whole = std::make_unique<WholeInverse>();

    // Each argument is (1 + slopes, sites, sites): the matrix, then its derivatives.
    Covariance(const double* smooth_layers, const double* root_layers, Index slopes, Index sites)
        : slopes(slopes), sites(sites), stride(padded_single(sites)), nugget(stride), sd(stride),
          inverse_sd(stride), single_inverse_sd(stride), nugget_slopes(slopes * stride),
          smooth(padded_rows<double>(smooth_layers, sites, sites, stride)),
          single_smooth(padded_rows<float>(smooth_layers, (1 + slopes) * sites, sites, stride)),
          root(padded_rows<float>(root_layers, (1 + slopes) * sites, sites, stride)) {
        for (Index site = 0; site < sites; ++site) {
            nugget[site] = 1 - smooth_row(site)[site];
            sd[site] = std::sqrt(nugget[site]);
            single_inverse_sd[site] = inverse_sd[site] = 1 / sd[site];
            for (Index slope = 0; slope < slopes; ++slope) {
                nugget_slopes[slope * stride + site] = -single_row(1 + slope, site)[site];
            }
        }
    }

    HPCGSM_INLINE const double* smooth_row(Index site) const { return smooth.data() + site * stride; }

    // Only gradients use these. Layer 0 is the matrix, and each further layer a derivative.
    HPCGSM_INLINE const float* single_row(Index layer, Index site) const {
        return single_smooth.data() + (layer * sites + site) * stride;
    }
    HPCGSM_INLINE const float* root_row(Index layer, Index site) const {
        return root.data() + (layer * sites + site) * stride;
    }

  private:
    Buffer smooth;
    SingleBuffer single_smooth;
    SingleBuffer root;
};

}  // namespace hpcgsm
