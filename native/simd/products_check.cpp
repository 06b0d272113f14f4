// The matrix products against plain loops. They lean hardest on the optimiser, and one compiler has got them wrong.
#include "arithmetic.hpp"
#include "products.hpp"

namespace hpcgsm {
namespace {

constexpr Index depth = 3;
constexpr Index count = 2 * product_rows;

// The entries are small whole numbers, so every sum is exact in any order.
template <class T>
Matrix<T> whole_numbers(Index rows, Index columns) {
    Matrix<T> matrix(rows, columns);
    for (Index row = 0; row < rows; ++row) {
        for (Index column = 0; column < columns; ++column) matrix[row][column] = 1 + row * (column + 2) + column;
    }
    return matrix;
}

template <class T>
bool are_exact(Index columns) {
    const Matrix<T> left = whole_numbers<T>(count, depth), right = whole_numbers<T>(depth, columns);
    Matrix<T> at_once(count, columns), singly(count, columns), in_pairs(count, columns);
    multiply(left.read(), count, Panels<T>(right.read(), depth, columns), at_once.write());
    const RowList<T> rows{right[0], columns, consecutive(), depth};
    for (Index i = 0; i < count; ++i) add_rows<T>(rows, left[i], nullptr, singly[i], columns);
    for (Index i = 0; i < count; i += 2) {
        sum_rows_twice(rows, left[i], in_pairs[i], left[i + 1], in_pairs[i + 1], columns);
    }
    for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k < columns; ++k) {
            T sum = 0;
            for (Index j = 0; j < depth; ++j) sum += left[i][j] * right[j][k];
            if (at_once[i][k] != sum || singly[i][k] != sum || in_pairs[i][k] != sum) return false;
        }
    }
    return true;
}

}  // namespace

bool products_are_exact() {
    // The kernels have a version for each number of vectors in a row, up to 13.
    for (Index vectors = 1; vectors <= 13; ++vectors) {
        if (!are_exact<double>(vectors * lanes) || !are_exact<float>(vectors * 2 * lanes)) return false;
    }
    return true;
}

}  // namespace hpcgsm
