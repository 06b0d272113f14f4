// Vector instructions chosen at run time, and the padded buffers that the vector loops work on.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <type_traits>
#include <vector>

// HPCGSM_DISPATCH compiles a function once for each instruction set; the loader picks one.
// Its helpers must be HPCGSM_INLINE, or they stay at the oldest set.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 && !defined(HPCGSM_PORTABLE)
#define HPCGSM_HAS_DISPATCH 1
#define HPCGSM_DISPATCH __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define HPCGSM_DISPATCH
#endif
#define HPCGSM_INLINE inline __attribute__((always_inline))

namespace hpcgsm {

using Index = std::ptrdiff_t;

constexpr Index lanes = 8;

// A length rounded up to whole vectors of doubles, and of floats.
constexpr Index padded(Index length) { return (length + lanes - 1) / lanes * lanes; }
constexpr Index padded_single(Index length) { return (length + 2 * lanes - 1) / (2 * lanes) * (2 * lanes); }

inline const char* instruction_set() {
#ifdef HPCGSM_HAS_DISPATCH
    if (__builtin_cpu_supports("x86-64-v4")) return "AVX-512";
    if (__builtin_cpu_supports("x86-64-v3")) return "AVX2 with FMA";
#endif
    return "compiler default";
}

template <class T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{lanes * sizeof(double)};
    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&) {}
    T* allocate(std::size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), alignment)); }
    void deallocate(T* memory, std::size_t) { ::operator delete(memory, alignment); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

// Every sum runs over these. With one alignment the order of additions never depends on where
// the caller's arrays lie in memory, which bit-identical draws rely on.
template <class T>
using Aligned = std::vector<T, AlignedAllocator<T>>;
using Buffer = Aligned<double>;
using SingleBuffer = Aligned<float>;

// A copy of a matrix with each row padded with zeros to `stride`.
template <class T, class Source>
Aligned<T> padded_rows(const Source* matrix, Index rows, Index columns, Index stride) {
    Aligned<T> copy(rows * stride);
    for (Index row = 0; row < rows; ++row) std::copy_n(matrix + row * columns, columns, copy.data() + row * stride);
    return copy;
}

class BothPrecisions {
  public:
    explicit BothPrecisions(Buffer values) : doubles(std::move(values)), singles(doubles.begin(), doubles.end()) {}

    template <class T>
    HPCGSM_INLINE const T* in() const {
        if constexpr (std::is_same_v<T, float>) {
            return singles.data();
        } else {
            return doubles.data();
        }
    }

  private:
    Buffer doubles;
    SingleBuffer singles;
};

template <class Source, class Target>
HPCGSM_INLINE void convert(const Source* source, Index length, Target* target) {
#pragma omp simd
    for (Index i = 0; i < length; ++i) target[i] = source[i];
}

template <class T>
HPCGSM_INLINE T dot(const T* left, const T* right, Index length) {
    T total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < length; ++i) total += left[i] * right[i];
    return total;
}

template <class T>
HPCGSM_INLINE T total(const T* terms, Index length) {
    T sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index i = 0; i < length; ++i) sum += terms[i];
    return sum;
}

template <class T>
HPCGSM_INLINE void add_multiple(T* target, T factor, const T* source, Index length) {
#pragma omp simd
    for (Index i = 0; i < length; ++i) target[i] += factor * source[i];
}

// The weights of rows that are listed by site, where the weights are stored by site.
template <class T, class Place>
struct Picked {
    const T* values;
    const Place* places;

    HPCGSM_INLINE T operator[](Index j) const { return values[places[j]]; }
};

template <class T, class Place>
HPCGSM_INLINE Picked<T, Place> picked(const T* values, const Place* places) {
    return {values, places};
}

// target += the sum over j < count of weight[j] * row_of(j), in as few passes over the target as registers allow.
template <int Rows = 8, class T, class Weights, class RowOf>
HPCGSM_INLINE void add_rows(T* target, Weights weight, Index count, Index length, RowOf row_of, Index j = 0) {
    for (; j + Rows <= count; j += Rows) {
        const T* row[Rows];
        T factor[Rows];
        for (int k = 0; k < Rows; ++k) {
            row[k] = row_of(j + k);
            factor[k] = weight[j + k];
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            T sum = target[i];
#pragma GCC unroll 8
            for (int k = 0; k < Rows; ++k) sum += factor[k] * row[k][i];
            target[i] = sum;
        }
    }
    if constexpr (Rows > 1) add_rows<Rows / 2>(target, weight, count, length, row_of, j);
}

// The same for two targets, each with its own weights, so that each row is read once.
template <int Rows = 8, class T, class Weights, class RowOf>
HPCGSM_INLINE void add_rows_twice(T* first, Weights first_weight, T* second, Weights second_weight, Index count,
                                  Index length, RowOf row_of, Index j = 0) {
    for (; j + Rows <= count; j += Rows) {
        const T* row[Rows];
        T first_factor[Rows];
        T second_factor[Rows];
        for (int k = 0; k < Rows; ++k) {
            row[k] = row_of(j + k);
            first_factor[k] = first_weight[j + k];
            second_factor[k] = second_weight[j + k];
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            T first_sum = first[i];
            T second_sum = second[i];
#pragma GCC unroll 8
            for (int k = 0; k < Rows; ++k) {
                first_sum += first_factor[k] * row[k][i];
                second_sum += second_factor[k] * row[k][i];
            }
            first[i] = first_sum;
            second[i] = second_sum;
        }
    }
    if constexpr (Rows > 1) {
        add_rows_twice<Rows / 2>(first, first_weight, second, second_weight, count, length, row_of, j);
    }
}

}  // namespace hpcgsm
