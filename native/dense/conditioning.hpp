// Conditioning on a day's exceedances E needs the inverse and the determinant of Sigma = G[E, E] + diag(nugget[E]),
// which is (|E|, |E|). They come from the sweep operator, or from a Schur complement in the inverse of the whole
// covariance. Days with the same E share them.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "dense/covariance.hpp"
#include "dense/layout.hpp"

namespace hpcgsm {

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
