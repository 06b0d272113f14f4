// These products with a matrix do the jobs of BLAS's gemv and gemm, and hold their sums in registers. Each row of a
// result depends on that row's input alone.
//
// BLAS would rearrange the matrix at every call, which at these sizes costs a third of the product.
#pragma once

#include <cstdint>
#include <numeric>

#include "simd/buffers.hpp"

namespace hpcgsm {

using Site = std::uint16_t;
constexpr Index most_dense_sites = 65000;

inline const std::vector<Site> all_sites = [] {
    std::vector<Site> sites(most_dense_sites);
    std::iota(sites.begin(), sites.end(), 0);
    return sites;
}();

HPCGSM_INLINE const Site* consecutive() { return all_sites.data(); }

// Some rows of an aligned matrix.
template <class T>
struct RowList {
    const T* matrix;
    Index stride;
    const Site* rows;
    Index count;
    const Site* weight_places = consecutive();  // where in an array of weights each row's own is
};

// target = start + the weighted sum of the rows. A null `start` is zero. The length is of whole vectors.
template <class T>
void add_rows(const RowList<T>& rows, const T* weights, const T* start, T* target, Index length);

// Two such sums from zero, for which each row is read once.
template <class T>
void sum_rows_twice(const RowList<T>& rows, const T* first_weights, T* first, const T* second_weights, T* second,
                    Index length);

constexpr Index product_rows = 6;  // are multiplied at once

// A matrix cut into bands of columns, each contiguous. A band is one cache line wide, so that all of it stays in cache.
template <class T>
struct Panels {
    static constexpr Index width = 64 / sizeof(T);

    Index rows = 0;
    Index columns = 0;  // of whole vectors
    Aligned<T> entries;

    Panels() = default;

    template <class Source>
    Panels(Rows<const Source> matrix, Index rows, Index given_columns, double factor = 1)
        : rows(rows), columns(padded_for<T>(given_columns)), entries((columns + width - 1) / width * width * rows) {
        for (Index first = 0; first < given_columns; first += width) {
            const Index length = std::min(width, given_columns - first);
            for (Index row = 0; row < rows; ++row) {
                T* own = entries.data() + first * rows + row * width;
                for (Index i = 0; i < length; ++i) own[i] = factor * matrix[row][first + i];
            }
        }
    }
};

// Sets product = left * right, where `left` is (count, right.rows) and the product is (count, right.columns).
// The product is aligned, and has room for a multiple of `product_rows`.
template <class T>
void multiply(Rows<const T> left, Index count, const Panels<T>& right, Rows<T> product);

// The seconds and the flops of single-precision multiply-adds that load nothing, repeated this often.
std::pair<double, double> time_peak(Index repeats);

}  // namespace hpcgsm
