// The padded buffers that the vector loops work on, and the simplest such loops.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <type_traits>
#include <vector>

#include "simd/dispatch.hpp"

namespace hpcgsm {

using Index = std::ptrdiff_t;

constexpr Index lanes = 8;

// A length rounded up to whole vectors of doubles, and of floats.
constexpr Index padded(Index length) { return (length + lanes - 1) & -lanes; }
constexpr Index padded_single(Index length) { return (length + 2 * lanes - 1) & (-2 * lanes); }

template <class T>
constexpr Index padded_for(Index length) {
    return std::is_same_v<T, float> ? padded_single(length) : padded(length);
}

// Tells the compiler that a length is padded, so that its loop gets no code for a remainder.
constexpr Index whole_vectors(Index length) { return length & (-2 * lanes); }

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

// The rows of a matrix that is held elsewhere.
template <class T>
struct Rows {
    T* data;
    Index width;

    HPCGSM_INLINE T* operator[](Index row) const { return data + row * width; }
    HPCGSM_INLINE Rows from(Index row) const { return {data + row * width, width}; }
};

// It starts as zeros.
template <class T>
class Matrix {
  public:
    Matrix(Index rows, Index width) : entries(rows * width), width(width) {}

    HPCGSM_INLINE T* operator[](Index row) { return entries.data() + row * width; }
    HPCGSM_INLINE const T* operator[](Index row) const { return entries.data() + row * width; }
    HPCGSM_INLINE Rows<const T> read() const { return {entries.data(), width}; }
    HPCGSM_INLINE Rows<T> write() { return {entries.data(), width}; }

  private:
    Aligned<T> entries;
    Index width;
};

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

}  // namespace hpcgsm
