// Vector instructions chosen at run time, and the padded buffers that the vector loops work on.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <new>
#include <vector>

// HPCGSM_DISPATCH compiles a function once for each instruction set; the loader picks one.
// Its helpers must be HPCGSM_INLINE, or they stay at the oldest set.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define HPCGSM_HAS_DISPATCH 1
#define HPCGSM_DISPATCH __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define HPCGSM_DISPATCH
#endif
#define HPCGSM_INLINE inline __attribute__((always_inline))

namespace hpcgsm {

using Index = std::ptrdiff_t;

constexpr Index lanes = 8;

// A length rounded up to whole vectors.
constexpr Index padded(Index length) { return (length + lanes - 1) / lanes * lanes; }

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
using Buffer = std::vector<double, AlignedAllocator<double>>;
using SingleBuffer = std::vector<float, AlignedAllocator<float>>;

HPCGSM_INLINE double dot(const double* left, const double* right, Index length) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < length; ++i) total += left[i] * right[i];
    return total;
}

template <class T>
HPCGSM_INLINE void add_multiple(T* target, T factor, const T* source, Index length) {
#pragma omp simd
    for (Index i = 0; i < length; ++i) target[i] += factor * source[i];
}

// target += the sum over j < count of weight[j] * row_of(j), four rows to a pass.
template <class T, class RowOf>
HPCGSM_INLINE void add_rows(T* target, const T* weight, Index count, Index length, RowOf row_of) {
    Index j = 0;
    for (; j + 4 <= count; j += 4) {
        const T *r0 = row_of(j), *r1 = row_of(j + 1), *r2 = row_of(j + 2), *r3 = row_of(j + 3);
        const T w0 = weight[j], w1 = weight[j + 1], w2 = weight[j + 2], w3 = weight[j + 3];
#pragma omp simd
        for (Index i = 0; i < length; ++i) target[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i];
    }
    for (; j < count; ++j) add_multiple(target, weight[j], row_of(j), length);
}

}  // namespace hpcgsm
