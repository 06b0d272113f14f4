// Loops over rows of (sites, day_group), which hold one day in each vector lane.
#pragma once

#include <cstring>

#include "sequential/layout.hpp"

namespace hpcgsm {

// With plain arrays GCC keeps the sums in memory, and fills a short row by a slow string instruction.
template <class T>
struct Lanes {
    typedef T Vector __attribute__((vector_size(32), aligned(sizeof(T)), may_alias));
    static constexpr Index count = day_group * sizeof(T) / sizeof(Vector);

    HPCGSM_INLINE static Vector* of(T* row) { return reinterpret_cast<Vector*>(row); }
    HPCGSM_INLINE static const Vector* of(const T* row) { return reinterpret_cast<const Vector*>(row); }
};

template <class T>
HPCGSM_INLINE void fill_lanes(T* row, T value) {
#pragma GCC unroll 8
    for (Index i = 0; i < Lanes<T>::count; ++i) Lanes<T>::of(row)[i] = value - typename Lanes<T>::Vector{};
}

// The sum of the listed rows times their weights. Two sums in turn hide the delay of a multiply-add.
template <class T, class Place, class Weight>
HPCGSM_INLINE void weigh_rows(const T* rows, const Place* listed, const Weight* weights, Index count, T* sum) {
    typename Lanes<T>::Vector even[Lanes<T>::count], odd[Lanes<T>::count];
    const auto add = [&](auto& total, Index k) __attribute__((always_inline)) {
        const auto* row = Lanes<T>::of(rows + static_cast<Index>(listed[k]) * day_group);
#pragma GCC unroll 8
        for (Index i = 0; i < Lanes<T>::count; ++i) total[i] += static_cast<T>(weights[k]) * row[i];
    };
#pragma GCC unroll 8
    for (Index i = 0; i < Lanes<T>::count; ++i) even[i] = odd[i] = typename Lanes<T>::Vector{};
    if (count % 2) add(even, 0);
    for (Index k = count % 2; k < count; k += 2) {
        add(odd, k);
        add(even, k + 1);
    }
#pragma GCC unroll 8
    for (Index i = 0; i < Lanes<T>::count; ++i) Lanes<T>::of(sum)[i] = even[i] + odd[i];
}

// From one row a day to one lane a day. The spare lanes get `spare`.
template <class Source, class T>
HPCGSM_INLINE void to_lanes(Rows<Source> rows, const DayGroup& group, Index columns, T* by_lane, T spare = 0) {
    if (group.days < day_group) std::fill_n(by_lane, columns * day_group, spare);
    for (Index first = 0; first < columns; first += day_group) {
        const Index end = std::min(first + day_group, columns);
        for (Index lane = 0; lane < group.days; ++lane) {
            const Source* row = rows[group.first + lane];
            for (Index column = first; column < end; ++column) by_lane[column * day_group + lane] = row[column];
        }
    }
}

template <class T, class Target>
HPCGSM_INLINE void to_rows(const T* by_lane, const DayGroup& group, Index columns, Rows<Target> rows) {
    for (Index first = 0; first < columns; first += day_group) {
        const Index end = std::min(first + day_group, columns);
        for (Index lane = 0; lane < group.days; ++lane) {
            Target* row = rows[group.first + lane];
            for (Index column = first; column < end; ++column) row[column] = by_lane[column * day_group + lane];
        }
    }
}

}  // namespace hpcgsm
