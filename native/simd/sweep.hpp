// The sweep operator (Goodnight 1979) gives the inverse and the determinant of a small correlation matrix.
// The matrix is (order, order), with both axes padded.
//
// Every day needs one, mostly of order 1 to 50, where LAPACK's potrf and potri spend their time on
// overhead. Sweeping pivot p, with row r and d = r[p], is the rank-one update A -= u u' / d with
// u = r - e_p, followed by A[p, p] -= 2. After all pivots A is minus the inverse.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "simd/buffers.hpp"

namespace hpcgsm {

constexpr Index sweep_panel = 8;  // rank-one updates applied in one pass over the matrix

constexpr Index sweep_workspace(Index order) { return 2 * sweep_panel * padded(order); }

// The lower triangle of matrix -= left' right, two rows at a time.
HPCGSM_INLINE void subtract_panel(double* matrix, Index order, const double* left, const double* right) {
    const Index stride = padded(order);
    for (Index i = 0; i < order; i += 2) {
        double* upper_row = matrix + i * stride;
        double* lower_row = upper_row + stride;
        double upper_factor[sweep_panel];
        double lower_factor[sweep_panel];
        for (Index k = 0; k < sweep_panel; ++k) {
            upper_factor[k] = left[k * stride + i];
            lower_factor[k] = left[k * stride + i + 1];
        }
        const Index length = padded(i + 2);
#pragma omp simd
        for (Index j = 0; j < length; ++j) {
            double upper = upper_row[j];
            double lower = lower_row[j];
#pragma GCC unroll 8
            for (Index k = 0; k < sweep_panel; ++k) {
                upper -= upper_factor[k] * right[k * stride + j];
                lower -= lower_factor[k] * right[k * stride + j];
            }
            upper_row[j] = upper;
            lower_row[j] = lower;
        }
    }
}

// Sweeps every pivot. `matrix` is padded(order) square, holds the lower triangle, and is zero in
// the padding. Returns the log-determinant, or NaN unless the matrix is positive definite.
HPCGSM_INLINE double sweep(double* matrix, Index order, double* workspace) {
    const Index stride = padded(order);
    double* rows = workspace;
    double* scaled_rows = workspace + sweep_panel * stride;
    double log_determinant = 0;
    for (Index first = 0; first < order; first += sweep_panel) {
        std::fill_n(workspace, sweep_workspace(order), 0.0);
        double pivot_product = 1;
        for (Index k = 0; k < std::min(sweep_panel, order - first); ++k) {
            const Index p = first + k;
            double* row = rows + k * stride;
            std::copy_n(matrix + p * stride, p, row);
            for (Index i = p; i < order; ++i) row[i] = matrix[i * stride + p];
            for (Index earlier = 0; earlier < k; ++earlier) {
                add_multiple(row, -rows[earlier * stride + p], scaled_rows + earlier * stride, stride);
            }
            const double pivot = row[p];
            if (!(pivot > 0)) return std::numeric_limits<double>::quiet_NaN();
            pivot_product *= pivot;
            row[p] -= 1;
            add_multiple(scaled_rows + k * stride, 1 / pivot, row, stride);
        }
        log_determinant += std::log(pivot_product);
        subtract_panel(matrix, order, rows, scaled_rows);
    }
    return log_determinant;
}

// Replaces a matrix as `sweep` takes it by its whole inverse, and returns its log-determinant.
HPCGSM_INLINE double invert_by_sweeping(double* matrix, Index order, double* workspace) {
    const Index stride = padded(order);
    const double log_determinant = sweep(matrix, order, workspace);
    for (Index i = 0; i < order; ++i) {
        for (Index j = 0; j < i; ++j) matrix[j * stride + i] = matrix[i * stride + j] = -matrix[i * stride + j];
        std::fill(matrix + i * stride + order, matrix + (i + 1) * stride, 0.0);
        matrix[i * stride + i] = 2 - matrix[i * stride + i];
    }
    return log_determinant;
}

}  // namespace hpcgsm
