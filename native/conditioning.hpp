// What conditioning on a day's exceedances E needs of the covariance: the inverse and determinant of
// Sigma = G[E, E] + diag(nugget[E]). Days with the same E share them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <vector>

#include "sweep.hpp"

namespace hpcgsm {

// Which sites are censored and which exceed, on each of a tile's days. The rest are missing.
struct Layout {
    Index days;
    Index sites;
    Index most_exceedances = 0;
    Buffer censored;                           // (days, padded sites), 1 or 0
    std::vector<std::vector<Index>> patterns;  // the distinct sets E
    std::vector<Index> pattern_of_day;

    Layout(const bool* is_censored, const bool* exceeds, Index days, Index sites)
        : days(days), sites(sites), censored(days * padded(sites)) {
        std::map<std::vector<Index>, Index> known;
        for (Index day = 0; day < days; ++day) {
            std::copy_n(is_censored + day * sites, sites, censored.data() + day * padded(sites));
            std::vector<Index> pattern;
            for (Index site = 0; site < sites; ++site) {
                if (exceeds[day * sites + site]) pattern.push_back(site);
            }
            const auto [entry, is_new] = known.emplace(pattern, patterns.size());
            if (is_new) patterns.push_back(pattern);
            pattern_of_day.push_back(entry->second);
            most_exceedances = std::max<Index>(most_exceedances, pattern.size());
        }
    }
};

// The covariance G of the smooth field and each site's nugget variance. Layer 0 holds their values,
// and each further layer their derivatives in one parameter. The root of G has the first of those layers.
// Only gradients use it, and they may be rough: they skip each site whose pull is below `negligible`.
struct Covariance {
    Index layers;
    Index sites;
    Index stride;
    Buffer smooth;      // (layers, sites, stride)
    Buffer nugget;      // (layers, stride)
    Buffer inverse_sd;  // (stride), of the nugget
    Index root_layers;
    SingleBuffer root;  // (root_layers, sites, stride)
    double negligible;

    Covariance(const double* smooth_layers, const double* nugget_layers, Index layers, Index sites,
               const float* roots, Index root_layers, double negligible)
        : layers(layers), sites(sites), stride(padded(sites)), smooth(layers * sites * stride),
          nugget(layers * stride), inverse_sd(stride), root_layers(root_layers), root(root_layers * sites * stride),
          negligible(negligible) {
        for (Index row = 0; row < root_layers * sites; ++row) {
            std::copy_n(roots + row * sites, sites, root.data() + row * stride);
        }
        for (Index row = 0; row < layers * sites; ++row) {
            std::copy_n(smooth_layers + row * sites, sites, smooth.data() + row * stride);
        }
        for (Index layer = 0; layer < layers; ++layer) {
            std::copy_n(nugget_layers + layer * sites, sites, nugget.data() + layer * stride);
        }
        for (Index site = 0; site < sites; ++site) inverse_sd[site] = 1 / std::sqrt(nugget[site]);
    }

    HPCGSM_INLINE const double* smooth_row(Index layer, Index site) const {
        return smooth.data() + (layer * sites + site) * stride;
    }
    HPCGSM_INLINE const float* root_row(Index layer, Index site) const {
        return root.data() + (layer * sites + site) * stride;
    }
    HPCGSM_INLINE const double* nugget_row(Index layer) const { return nugget.data() + layer * stride; }
};

struct InvertedBlock {
    Buffer inverse;                       // of Sigma, padded square
    std::vector<double> log_determinant;  // and its derivatives, by layer
};

HPCGSM_DISPATCH inline void invert_block(const Covariance& covariance, const std::vector<Index>& pattern,
                                         InvertedBlock& block, double* workspace) noexcept {
    const Index order = pattern.size();
    const Index stride = padded(order);
    double* matrix = block.inverse.data();
    for (Index i = 0; i < order; ++i) {
        const double* row = covariance.smooth_row(0, pattern[i]);
        for (Index j = 0; j <= i; ++j) matrix[i * stride + j] = row[pattern[j]];
        matrix[i * stride + i] += covariance.nugget[pattern[i]];
    }
    block.log_determinant[0] = invert_by_sweeping(matrix, order, workspace);

    // d log det Sigma = trace(Sigma^-1 dSigma)
    for (Index layer = 1; layer < covariance.layers; ++layer) {
        double trace = 0;
        for (Index i = 0; i < order; ++i) {
            const double* row = covariance.smooth_row(layer, pattern[i]);
            double below_diagonal = 0;
            for (Index j = 0; j < i; ++j) below_diagonal += matrix[i * stride + j] * row[pattern[j]];
            const double diagonal = row[pattern[i]] + covariance.nugget_row(layer)[pattern[i]];
            trace += 2 * below_diagonal + matrix[i * stride + i] * diagonal;
        }
        block.log_determinant[layer] = trace;
    }
}

// One covariance applied to one layout. Both must outlive it.
struct Conditioning {
    const Layout& layout;
    const Covariance& covariance;
    std::vector<InvertedBlock> blocks;  // by pattern

    Conditioning(const Layout& layout, const Covariance& covariance) : layout(layout), covariance(covariance) {
        Buffer workspace(sweep_workspace(layout.most_exceedances));
        blocks.reserve(layout.patterns.size());
        for (const auto& pattern : layout.patterns) {
            const Index stride = padded(pattern.size());
            blocks.push_back({Buffer(stride * stride), std::vector<double>(covariance.layers)});
            invert_block(covariance, pattern, blocks.back(), workspace.data());
        }
    }
};

}  // namespace hpcgsm
