#include "simd/products.hpp"

#include <chrono>

namespace hpcgsm {
namespace {

template <class T, int Bytes>
struct Registers {
    typedef T Pack __attribute__((vector_size(Bytes), may_alias));
    static constexpr Index size = Bytes / sizeof(T);

    // Stores work out their address before the cast. When they index an array of packs instead, Intel's icpx 2025.3
    // with Python's -fwrapv takes the stores to different rows for one, and keeps only the last.
    HPCGSM_INLINE static Pack& pack_at(T* place) { return *reinterpret_cast<Pack*>(place); }

    template <int Packs, int Sums>
    HPCGSM_INLINE static void sum_columns(const RowList<T>& list, const T* const* weights, const T* start,
                                          T* const* targets, Index first) {
        Pack sums[Sums][Packs] = {};
#pragma GCC unroll 16
        for (int k = 0; k < Packs; ++k) {
            if (start) sums[0][k] = reinterpret_cast<const Pack*>(start + first)[k];
        }
        const T* matrix = list.matrix + first;
        for (Index j = 0; j < list.count; ++j) {
            const Pack* row = reinterpret_cast<const Pack*>(matrix + list.rows[j] * list.stride);
#pragma GCC unroll 2
            for (int sum = 0; sum < Sums; ++sum) {
                const T weight = weights[sum][list.weight_places[j]];
#pragma GCC unroll 16
                for (int k = 0; k < Packs; ++k) sums[sum][k] += weight * row[k];
            }
        }
#pragma GCC unroll 2
        for (int sum = 0; sum < Sums; ++sum) {
#pragma GCC unroll 16
            for (int k = 0; k < Packs; ++k) pack_at(targets[sum] + first + k * size) = sums[sum][k];
        }
    }

    // The last few columns, by the version for exactly their number.
    template <int Packs, int Sums>
    HPCGSM_INLINE static void sum_rest(const RowList<T>& list, const T* const* weights, const T* start,
                                       T* const* targets, Index first, Index packs) {
        if (packs == Packs) return sum_columns<Packs, Sums>(list, weights, start, targets, first);
        if constexpr (Packs < most_packs<Sums>) sum_rest<Packs + 1, Sums>(list, weights, start, targets, first, packs);
    }

    template <int Sums>
    static constexpr int most_packs = Bytes == 64 ? 13 : 13 / Sums;

    template <int Sums>
    HPCGSM_INLINE static void sum_rows(const RowList<T>& list, const T* const* weights, const T* start,
                                       T* const* targets, Index length) {
        for (Index first = 0; first < length;) {
            // A last pass of few packs would wait on each addition, so the last two share what is left.
            const Index left = (length - first) / size;
            const Index packs = left <= most_packs<Sums> ? left : std::min<Index>(most_packs<Sums>, (left + 1) / 2);
            sum_rest<1, Sums>(list, weights, start, targets, first, packs);
            first += packs * size;
        }
    }

    template <int Packs>
    HPCGSM_INLINE static void multiply_block(const T* const* left, const T* panel, Index depth, Rows<T> product) {
        constexpr Index width = Panels<T>::width;
        Pack sums[product_rows][Packs] = {};
#pragma GCC unroll 2
        for (Index j = 0; j < depth; ++j) {
            Pack row[Packs];
#pragma GCC unroll 4
            for (int k = 0; k < Packs; ++k) {
                const Index column = k * size;
                row[k] = *reinterpret_cast<const Pack*>(panel + (column / width * depth + j) * width + column % width);
            }
#pragma GCC unroll 8
            for (int i = 0; i < product_rows; ++i) {
#pragma GCC unroll 4
                for (int k = 0; k < Packs; ++k) sums[i][k] += left[i][j] * row[k];
            }
        }
#pragma GCC unroll 8
        for (int i = 0; i < product_rows; ++i) {
#pragma GCC unroll 4
            for (int k = 0; k < Packs; ++k) pack_at(product[i] + k * size) = sums[i][k];
        }
    }

    HPCGSM_INLINE static void multiply(Rows<const T> left, Index count, const Panels<T>& right, Rows<T> product) {
        constexpr int most = Bytes == 64 ? 4 : 2;
        constexpr Index width = Panels<T>::width;
        for (Index first = 0; first < right.columns; first += most * size) {
            const T* panel = right.entries.data() + first / width * width * right.rows + first % width;
            const Index packs = std::min<Index>(most, (right.columns - first) / size);
            for (Index top = 0; top < count; top += product_rows) {
                const T* rows[product_rows];
                for (Index i = 0; i < product_rows; ++i) rows[i] = left[std::min(top + i, count - 1)];
                const Rows<T> corner{product[top] + first, product.width};
                if (packs == most) multiply_block<most>(rows, panel, right.rows, corner);
                if constexpr (most == 4) {
                    if (packs == 3) multiply_block<3>(rows, panel, right.rows, corner);
                    if (packs == 2) multiply_block<2>(rows, panel, right.rows, corner);
                    if (packs == 1) multiply_block<1>(rows, panel, right.rows, corner);
                }
            }
        }
    }

    HPCGSM_INLINE static double spin(Index repeats, T factor) {
        constexpr int chains = 12;
        Pack sums[chains];
        for (int k = 0; k < chains; ++k) sums[k] = Pack{} + factor * k;
        for (Index i = 0; i < repeats; ++i) {
#pragma GCC unroll 16
            for (int k = 0; k < chains; ++k) sums[k] = sums[k] * factor + factor;
        }
        for (int k = 1; k < chains; ++k) sums[0] += sums[k];
        return sums[0][0] > 0 ? 2.0 * chains * size * repeats : 0;
    }
};

template <class T, int Sums>
HPCGSM_INLINE void sum_rows(const RowList<T>& rows, const T* const* weights, const T* start, T* const* targets,
                            Index length) {
    vectorised<Registers<T, 64>::template sum_rows<Sums>, Registers<T, 32>::template sum_rows<Sums>,
               Registers<T, portable_bytes>::template sum_rows<Sums>>(rows, weights, start, targets, length);
}

}  // namespace

template <class T>
void add_rows(const RowList<T>& rows, const T* weights, const T* start, T* target, Index length) {
    sum_rows<T, 1>(rows, &weights, start, &target, length);
}

template <class T>
void sum_rows_twice(const RowList<T>& rows, const T* first_weights, T* first, const T* second_weights, T* second,
                    Index length) {
    const T* weights[] = {first_weights, second_weights};
    T* targets[] = {first, second};
    sum_rows<T, 2>(rows, weights, nullptr, targets, length);
}

template <class T>
void multiply(Rows<const T> left, Index count, const Panels<T>& right, Rows<T> product) {
    vectorised<Registers<T, 64>::multiply, Registers<T, 32>::multiply, Registers<T, portable_bytes>::multiply>(
        left, count, right, product);
}

std::pair<double, double> time_peak(Index repeats) {
    const auto began = std::chrono::steady_clock::now();
    volatile float factor = 0.5;
    const double flops =
        vectorised<Registers<float, 64>::spin, Registers<float, 32>::spin, Registers<float, portable_bytes>::spin>(
            repeats, factor);
    return {std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count(), flops};
}

template void add_rows(const RowList<float>&, const float*, const float*, float*, Index);
template void add_rows(const RowList<double>&, const double*, const double*, double*, Index);
template void sum_rows_twice(const RowList<float>&, const float*, float*, const float*, float*, Index);
template void sum_rows_twice(const RowList<double>&, const double*, double*, const double*, double*, Index);
template void multiply(Rows<const float>, Index, const Panels<float>&, Rows<float>);
template void multiply(Rows<const double>, Index, const Panels<double>&, Rows<double>);

}  // namespace hpcgsm
