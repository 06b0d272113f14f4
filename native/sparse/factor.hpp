// This kernel solves with a sparse Cholesky factor L D L', by forward and back substitution over small supernodes. It
// takes sixteen days at once. They lie side by side, one in each lane, so the right sides are (order, day_lanes).
#pragma once

#include <cstdint>

#include "simd/buffers.hpp"

#ifdef __SSE__
#include <xmmintrin.h>
#endif

namespace hpcgsm {

using Place = std::int32_t;

constexpr Index day_lanes = 16;

// A sparse matrix, by rows or by columns.
struct Compressed {
    std::vector<Index> starts;
    std::vector<Place> places;
    std::vector<double> values;
};

class SparseFactor {
  public:
    const Index order;

    // `lower` is L below its unit diagonal, by columns, each in order of row.
    SparseFactor(const Compressed& lower, const double* diagonal);

    // In place, on an aligned array of (order, day_lanes).
    template <class T>
    void solve(T* x) const;

    // Neighbouring columns with the same rows below them, which then read each of those rows once.
    struct Group {
        Place first;
        Place columns;
        Index rows;
    };
    static constexpr int most_columns = 4;

  private:
    std::vector<Group> groups;
    std::vector<Place> rows;
    // For each group: its triangle by rows, its inverse pivots, and then the rows below it.
    BothPrecisions values = BothPrecisions({});
};

// A response dies away across a wide mesh, and subnormal numbers would take a hundred times as long as others.
class FlushingToZero {
#ifdef __SSE__
  public:
    FlushingToZero() { _mm_setcsr(saved | 0x8040); }
    ~FlushingToZero() { _mm_setcsr(saved); }

  private:
    const unsigned saved = _mm_getcsr();
#endif
};

}  // namespace hpcgsm
