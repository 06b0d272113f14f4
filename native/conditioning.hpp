// What conditioning on a day's exceedances E needs of the covariance: the inverse and determinant of
// Sigma = G[E, E] + diag(nugget[E]). Days with the same E share them.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <numeric>
#include <vector>

#include "covariance.hpp"
#include "selection.hpp"
#include "sweep.hpp"

namespace hpcgsm {

using Pattern = std::vector<Site>;

// Which sites are censored and which exceed, on each of a tile's days. The rest are missing.
struct Layout {
    Index days;
    Index sites;
    Index most_exceedances = 0;
    Index field_width;  // of the latents w and eta; with nothing censored there need be none
    Index noise_width;
    Aligned<Flag> censored;         // (days, padded sites)
    std::vector<Pattern> patterns;  // the distinct sets E
    std::vector<Index> pattern_of_day;

    Layout(const bool* is_censored, const bool* exceeds, Index days, Index sites, bool has_field)
        : days(days), sites(sites), censored(padded_rows<Flag>(is_censored, days, sites, padded_single(sites))) {
        std::map<Pattern, Index> known;
        for (Index day = 0; day < days; ++day) {
            Pattern pattern;
            for (Index site = 0; site < sites; ++site) {
                if (exceeds[day * sites + site]) pattern.push_back(site);
            }
            const auto [entry, is_new] = known.emplace(pattern, patterns.size());
            if (is_new) patterns.push_back(pattern);
            pattern_of_day.push_back(entry->second);
            most_exceedances = std::max<Index>(most_exceedances, pattern.size());
        }
        field_width = has_field ? sites : 0;
        noise_width = has_field ? most_exceedances : 0;
    }
};

// Sigma^-1. Where E holds most of the sites it is never formed: it is the inverse P of the whole covariance, with
// the other sites eliminated. That is P - W'W, where W has a row for each of them.
struct InvertedBlock {
    Index order;
    Index stride;
    double* rows;  // of Sigma^-1, or of W
    // The logarithm of the determinant, then its derivative in each parameter, and last in log ratio.
    double* log_determinant;
    const double* whole = nullptr;  // P, if W is used
    const Site* exceeding = nullptr;
    Pattern others = {};

    HPCGSM_INLINE const double* row(Index j) const { return whole ? whole + exceeding[j] * stride : rows + j * stride; }

    HPCGSM_INLINE void solve(const Buffer& right_side, Buffer& solution) const {
        std::fill_n(solution.data(), stride, 0.0);
        add_rows(solution.data(), right_side.data(), order, stride, [&](Index j) { return row(j); });
        if (whole) keep_exceedances(solution.data());
    }

    HPCGSM_INLINE void solve_both(const Buffer& first_side, Buffer& first, const Buffer& second_side,
                                  Buffer& second) const {
        std::fill_n(first.data(), stride, 0.0);
        std::fill_n(second.data(), stride, 0.0);
        add_rows_twice(first.data(), first_side.data(), second.data(), second_side.data(), order, stride,
                       [&](Index j) { return row(j); });
        if (whole) keep_exceedances(first.data());
        if (whole) keep_exceedances(second.data());
    }

    // Makes a combination of P's rows zero at the first `count` of the other sites.
    HPCGSM_INLINE void eliminate(double* by_site, Index count) const {
        for (Index k = 0; k < count; ++k) {
            const double* pivot_row = rows + k * stride;
            add_multiple(by_site, -by_site[others[k]] / pivot_row[others[k]], pivot_row, stride);
        }
    }

    HPCGSM_INLINE void keep_exceedances(double* by_site) const {
        eliminate(by_site, others.size());
        for (Index j = 0; j < order; ++j) by_site[j] = by_site[exceeding[j]];
        std::fill(by_site + order, by_site + stride, 0.0);
    }
};

HPCGSM_DISPATCH inline void invert_directly(const Covariance& covariance, const Pattern& pattern,
                                            const InvertedBlock& block, double* workspace) noexcept {
    const Index order = block.order;
    const Index stride = block.stride;
    double* matrix = block.rows;
    std::fill_n(matrix, stride * stride, 0.0);
    for (Index i = 0; i < order; ++i) {
        const double* row = covariance.smooth_row(pattern[i]);
        for (Index j = 0; j < i; ++j) matrix[i * stride + j] = row[pattern[j]];
        matrix[i * stride + i] = 1;
    }
    block.log_determinant[0] = invert_by_sweeping(matrix, order, workspace);
    // d log det Sigma = trace(Sigma^-1 dSigma), and Sigma's diagonal never changes.
    for (Index layer = 1; layer <= covariance.slopes; ++layer) {
        double trace = 0;
        for (Index i = 0; i < order; ++i) {
            const float* row = covariance.single_row(layer, pattern[i]);
#pragma omp simd reduction(+ : trace)
            for (Index j = 0; j < i; ++j) trace += matrix[i * stride + j] * row[pattern[j]];
        }
        block.log_determinant[layer] = 2 * trace;
    }
    double in_log_ratio = order;
    for (Index i = 0; i < order; ++i) in_log_ratio -= matrix[i * stride + i];
    block.log_determinant[1 + covariance.slopes] = in_log_ratio;
}

inline bool elimination_pays(Index order, Index sites) { return order > 0.8 * sites && order > 2 * sweep_panel; }

inline const WholeInverse& whole_inverse(const Covariance& covariance, double* workspace) {
    WholeInverse& whole = *covariance.whole;
    std::call_once(whole.found, [&] {
        Pattern all(covariance.sites);
        std::iota(all.begin(), all.end(), 0);
        const Index stride = padded(covariance.sites);
        whole.precision.resize(stride * stride);
        whole.log_determinant.resize(covariance.slopes + 2);
        const InvertedBlock block = {covariance.sites, stride, whole.precision.data(), whole.log_determinant.data()};
        invert_directly(covariance, all, block, workspace);
    });
    return whole;
}

// Finds W, and corrects the whole covariance's determinant by it.
HPCGSM_DISPATCH inline void eliminate_others(const Covariance& covariance, const InvertedBlock& block) noexcept {
    const Index stride = block.stride;
    SingleBuffer product(covariance.stride);
    for (Index k = 0; k < static_cast<Index>(block.others.size()); ++k) {
        double* row = block.rows + k * stride;
        std::copy_n(block.whole + block.others[k] * stride, stride, row);
        block.eliminate(row, k);
        const double pivot = row[block.others[k]];
        const double shrink = 1 / std::sqrt(pivot);
        for (Index i = 0; i < stride; ++i) row[i] *= shrink;
        block.log_determinant[0] += std::log(pivot);
        for (Index slope = 0; slope < covariance.slopes; ++slope) {
            std::fill(product.begin(), product.end(), 0.0f);
            add_rows(product.data(), row, covariance.sites, covariance.stride,
                     [&](Index i) { return covariance.single_row(1 + slope, i); });
            const float* of_nugget = covariance.nugget_slopes.data() + slope * covariance.stride;
            double change = 0;
#pragma omp simd reduction(+ : change)
            for (Index i = 0; i < stride; ++i) change += row[i] * (product[i] + of_nugget[i] * row[i]);
            block.log_determinant[1 + slope] -= change;
        }
        block.log_determinant[1 + covariance.slopes] += dot(row, row, stride) - 1;
    }
}

inline Pattern the_rest(const Pattern& pattern, Index sites) {
    Pattern rest;
    for (Index site = 0, j = 0; site < sites; ++site) {
        if (j < static_cast<Index>(pattern.size()) && pattern[j] == site) {
            ++j;
        } else {
            rest.push_back(site);
        }
    }
    return rest;
}

// One covariance applied to one layout.
class Conditioning {
  public:
    Conditioning(const Layout& layout, const Covariance& covariance)
        : determinants(layout.patterns.size() * (covariance.slopes + 2)) {
        Index size = 0;
        for (const Pattern& pattern : layout.patterns) size += area(pattern.size(), layout.sites);
        inverses.reset(AlignedAllocator<double>().allocate(size));
        Buffer workspace(sweep_workspace(layout.sites));
        double* rows = inverses.get();
        double* log_determinant = determinants.data();
        for (const Pattern& pattern : layout.patterns) {
            const Index order = pattern.size();
            if (elimination_pays(order, layout.sites)) {
                const WholeInverse& whole = whole_inverse(covariance, workspace.data());
                std::copy(whole.log_determinant.begin(), whole.log_determinant.end(), log_determinant);
                blocks.push_back({order, padded(layout.sites), rows, log_determinant, whole.precision.data(),
                                  pattern.data(), the_rest(pattern, layout.sites)});
                eliminate_others(covariance, blocks.back());
            } else {
                blocks.push_back({order, padded(order), rows, log_determinant});
                invert_directly(covariance, pattern, blocks.back(), workspace.data());
            }
            rows += area(order, layout.sites);
            log_determinant += covariance.slopes + 2;
        }
    }

    std::vector<InvertedBlock> blocks;  // by pattern

  private:
    struct Release {
        void operator()(double* memory) const { AlignedAllocator<double>().deallocate(memory, 0); }
    };

    static Index area(Index order, Index sites) {
        return elimination_pays(order, sites) ? (sites - order) * padded(sites) : padded(order) * padded(order);
    }

    std::unique_ptr<double, Release> inverses;  // not zeroed here, where that would be a pass through main memory
    std::vector<double> determinants;
};

}  // namespace hpcgsm
