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

struct InvertedBlock {
    Index order;
    double* inverse;  // of Sigma, padded square
    // The logarithm of the determinant, then its derivative in each parameter, and last in log ratio.
    double* log_determinant;

    HPCGSM_INLINE void solve(const Buffer& right_side, Buffer& solution) const {
        const Index stride = padded(order);
        std::fill_n(solution.data(), stride, 0.0);
        add_rows(solution.data(), right_side.data(), order, stride, [&](Index j) { return inverse + j * stride; });
    }

    HPCGSM_INLINE void solve_both(const Buffer& first_side, Buffer& first, const Buffer& second_side,
                                  Buffer& second) const {
        const Index stride = padded(order);
        std::fill_n(first.data(), stride, 0.0);
        std::fill_n(second.data(), stride, 0.0);
        add_rows_twice(first.data(), first_side.data(), second.data(), second_side.data(), order, stride,
                       [&](Index j) { return inverse + j * stride; });
    }
};

// The lower triangle of a symmetric matrix at the listed sites, in a padded square that is otherwise zero.
template <class RowOf>
HPCGSM_INLINE void gather_triangle(RowOf row_of, const Pattern& sites, double* matrix) {
    const Index order = sites.size();
    const Index stride = padded(order);
    std::fill_n(matrix, stride * stride, 0.0);
    for (Index i = 0; i < order; ++i) {
        const double* row = row_of(sites[i]);
        for (Index j = 0; j <= i; ++j) matrix[i * stride + j] = row[sites[j]];
    }
}

HPCGSM_DISPATCH inline double invert_directly(const Covariance& covariance, const Pattern& pattern, double* inverse,
                                              double* workspace) noexcept {
    const Index order = pattern.size();
    gather_triangle([&](Site site) { return covariance.smooth_row(site); }, pattern, inverse);
    for (Index i = 0; i < order; ++i) inverse[i * padded(order) + i] = 1;
    return invert_by_sweeping(inverse, order, workspace);
}

// When E holds most of the sites, Sigma^-1 is found sooner as the Schur complement of the others in the inverse
// of the whole covariance.
inline bool complement_pays(Index order, Index sites) { return order > 0.75 * sites && order > 2 * sweep_panel; }

inline const WholeInverse& whole_inverse(const Covariance& covariance, double* workspace) {
    WholeInverse& whole = *covariance.whole;
    std::call_once(whole.found, [&] {
        Pattern all(covariance.sites);
        std::iota(all.begin(), all.end(), 0);
        whole.precision.resize(padded(covariance.sites) * padded(covariance.sites));
        whole.log_determinant = invert_directly(covariance, all, whole.precision.data(), workspace);
    });
    return whole;
}

// `order` lists the sites of E, which are `count`, and then the rest.
HPCGSM_DISPATCH inline double invert_by_complement(const WholeInverse& whole, const Pattern& order, Index count,
                                                   double* inverse, double* matrix, double* workspace) noexcept {
    const Index wide = padded(order.size());
    const Index stride = padded(count);
    gather_triangle([&](Site site) { return whole.precision.data() + site * wide; }, order, matrix);
    const double log_determinant = whole.log_determinant + sweep(matrix, order.size(), count, workspace);
    for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j <= i; ++j) inverse[j * stride + i] = inverse[i * stride + j] = matrix[i * wide + j];
        std::fill(inverse + i * stride + count, inverse + (i + 1) * stride, 0.0);
    }
    return log_determinant;
}

inline Pattern followed_by_the_rest(const Pattern& pattern, Index sites) {
    Pattern order = pattern;
    for (Index site = 0; site < sites; ++site) {
        if (!std::binary_search(pattern.begin(), pattern.end(), site)) order.push_back(site);
    }
    return order;
}

HPCGSM_DISPATCH inline void differentiate_determinant(const Covariance& covariance, const Pattern& pattern,
                                                      const InvertedBlock& block) noexcept {
    const Index order = pattern.size();
    const Index stride = padded(order);
    const double* matrix = block.inverse;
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

// One covariance applied to one layout.
class Conditioning {
  public:
    Conditioning(const Layout& layout, const Covariance& covariance)
        : determinants(layout.patterns.size() * (covariance.slopes + 2)) {
        Index size = 0;
        for (const Pattern& pattern : layout.patterns) size += area(pattern);
        inverses.reset(AlignedAllocator<double>().allocate(size));
        Buffer workspace(sweep_workspace(layout.sites));
        Buffer reordered;
        double* inverse = inverses.get();
        double* log_determinant = determinants.data();
        for (const Pattern& pattern : layout.patterns) {
            const Index order = pattern.size();
            if (complement_pays(order, layout.sites)) {
                const WholeInverse& whole = whole_inverse(covariance, workspace.data());
                reordered.resize(whole.precision.size());
                const Pattern all = followed_by_the_rest(pattern, layout.sites);
                *log_determinant = invert_by_complement(whole, all, order, inverse, reordered.data(), workspace.data());
            } else {
                *log_determinant = invert_directly(covariance, pattern, inverse, workspace.data());
            }
            blocks.push_back({order, inverse, log_determinant});
            differentiate_determinant(covariance, pattern, blocks.back());
            inverse += area(pattern);
            log_determinant += covariance.slopes + 2;
        }
    }

    std::vector<InvertedBlock> blocks;  // by pattern

  private:
    struct Release {
        void operator()(double* memory) const { AlignedAllocator<double>().deallocate(memory, 0); }
    };

    static Index area(const Pattern& pattern) { return padded(pattern.size()) * padded(pattern.size()); }

    std::unique_ptr<double, Release> inverses;  // not zeroed here, where that would be a pass through main memory
    std::vector<double> determinants;
};

}  // namespace hpcgsm
