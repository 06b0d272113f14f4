#include "dense/conditioning.hpp"

#include <numeric>

#include "simd/sweep.hpp"

namespace hpcgsm {
namespace {

HPCGSM_INLINE void invert_directly(const DenseCovariance& covariance, const Pattern& pattern,
                                   const InvertedBlock& block, double* workspace) {
    const Index order = block.order;
    const Index stride = padded(order);
    double* matrix = block.rows;
    std::fill_n(matrix, stride * stride, 0.0);
    for (Index i = 0; i < order; ++i) {
        const double* row = covariance.smooth[pattern[i]];
        for (Index j = 0; j < i; ++j) matrix[i * stride + j] = row[pattern[j]];
        matrix[i * stride + i] = 1;
    }
    block.log_determinant[0] = invert_by_sweeping(matrix, order, workspace);
    // d log det Sigma = trace(Sigma^-1 dSigma), and Sigma's diagonal never changes.
    for (Index layer = 1; layer <= covariance.parameters; ++layer) {
        double trace = 0;
        for (Index i = 0; i < order; ++i) {
            const float* row = covariance.single_smooth[layer][pattern[i]];
#pragma omp simd reduction(+ : trace)
            for (Index j = 0; j < i; ++j) trace += matrix[i * stride + j] * row[pattern[j]];
        }
        block.log_determinant[layer] = 2 * trace;
    }
    double in_log_ratio = order;
    for (Index i = 0; i < order; ++i) in_log_ratio -= matrix[i * stride + i];
    block.log_determinant[1 + covariance.parameters] = in_log_ratio;
}

bool elimination_pays(Index order, Index sites) { return order > 0.8 * sites && order > 2 * sweep_panel; }

const WholeInverse& whole_inverse(const DenseCovariance& covariance, double* workspace) {
    WholeInverse& whole = *covariance.whole;
    std::call_once(whole.found, [&] {
        Pattern all(covariance.sites);
        std::iota(all.begin(), all.end(), 0);
        const Index stride = padded(covariance.sites);
        whole.precision.resize(stride * stride);
        whole.log_determinant.resize(covariance.parameters + 2);
        const InvertedBlock block = {covariance.sites, stride, whole.precision.data(), whole.log_determinant.data()};
        vectorised<invert_directly>(covariance, all, block, workspace);
    });
    return whole;
}

// Finds W, and corrects the whole covariance's determinant by it.
HPCGSM_INLINE void eliminate_others(const DenseCovariance& covariance, const InvertedBlock& block) {
    const Index stride = block.stride;
    SingleBuffer single_row(stride);
    SingleBuffer product(covariance.stride);
    for (Index k = 0; k < static_cast<Index>(block.others.size()); ++k) {
        double* row = block.rows + k * stride;
        std::copy_n(block.whole + block.others[k] * stride, stride, row);
        block.eliminate(row, k);
        const double pivot = row[block.others[k]];
        const double shrink = 1 / std::sqrt(pivot);
        for (Index i = 0; i < stride; ++i) row[i] *= shrink;
        convert(row, stride, single_row.data());
        block.log_determinant[0] += std::log(pivot);
        for (Index parameter = 0; parameter < covariance.parameters; ++parameter) {
            const RowList<float> all{covariance.single_smooth[1 + parameter][0], covariance.stride, consecutive(),
                                     covariance.sites};
            add_rows<float>(all, single_row.data(), nullptr, product.data(), covariance.stride);
            const float* of_nugget = covariance.nugget_jacobian.data() + parameter * covariance.stride;
            double change = 0;
#pragma omp simd reduction(+ : change)
            for (Index i = 0; i < stride; ++i) change += row[i] * (product[i] + of_nugget[i] * row[i]);
            block.log_determinant[1 + parameter] -= change;
        }
        block.log_determinant[1 + covariance.parameters] += dot(row, row, stride) - 1;
    }
}

Pattern the_rest(const Pattern& pattern, Index sites) {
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

Index area(Index order, Index sites) {
    return elimination_pays(order, sites) ? (sites - order) * padded(sites) : padded(order) * padded(order);
}

}  // namespace

Conditioning::Conditioning(const DenseLayout& layout, const DenseCovariance& covariance)
    : determinants(layout.patterns.size() * (covariance.parameters + 2)) {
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
            vectorised<eliminate_others>(covariance, blocks.back());
        } else {
            blocks.push_back({order, padded(order), rows, log_determinant});
            vectorised<invert_directly>(covariance, pattern, blocks.back(), workspace.data());
        }
        rows += area(order, layout.sites);
        log_determinant += covariance.parameters + 2;
    }
}

}  // namespace hpcgsm
