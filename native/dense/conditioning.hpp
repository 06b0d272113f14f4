// What conditioning on a day's exceedances E needs of the covariance: the inverse and determinant of
// Sigma = G[E, E] + diag(nugget[E]). Days with the same E share them.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <vector>

#include "dense/covariance.hpp"
#include "dense/selection.hpp"

namespace hpcgsm {

using Pattern = std::vector<Site>;

// Which sites are censored and which exceed, on each of a tile's days. The rest are missing.
struct DenseLayout {
    Index days;
    Index sites;
    Index most_exceedances = 0;
    Index probe_width = sites;  // of a probe's field noise
    Index field_width;          // of the latents w and eta; with nothing censored there need be none
    Index kept_field_width;     // of what an evaluation keeps for a trajectory
    Index nugget_width;
    Aligned<Flag> censored;         // (days, padded sites)
    std::vector<Pattern> patterns;  // the distinct sets E
    std::vector<Index> pattern_of_day;

    DenseLayout(const bool* is_censored, const bool* exceeds, Index days, Index sites, bool has_field)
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
        kept_field_width = field_width = has_field ? sites : 0;
        nugget_width = has_field ? most_exceedances : 0;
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

    HPCGSM_INLINE RowList<double> list() const {
        return {whole ? whole : rows, stride, whole ? exceeding : consecutive(), order};
    }

    HPCGSM_INLINE void solve(const Buffer& right_side, Buffer& solution) const {
        if (order == 0) return;
        add_rows<double>(list(), right_side.data(), nullptr, solution.data(), stride);
        if (whole) keep_exceedances(solution.data());
    }

    HPCGSM_INLINE void solve_both(const Buffer& first_side, Buffer& first, const Buffer& second_side,
                                  Buffer& second) const {
        if (order == 0) return;
        sum_rows_twice(list(), first_side.data(), first.data(), second_side.data(), second.data(), stride);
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

// One covariance applied to one layout.
class Conditioning {
  public:
    Conditioning(const DenseLayout& layout, const DenseCovariance& covariance);

    std::vector<InvertedBlock> blocks;  // by pattern

  private:
    struct Release {
        void operator()(double* memory) const { AlignedAllocator<double>().deallocate(memory, 0); }
    };

    std::unique_ptr<double, Release> inverses;  // not zeroed here, where that would be a pass through main memory
    std::vector<double> determinants;
};

}  // namespace hpcgsm
