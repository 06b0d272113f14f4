#include "sparse/factor.hpp"

namespace hpcgsm {
namespace {

using Group = SparseFactor::Group;

constexpr Index head_size(Index columns) { return columns * (columns + 1) / 2; }

template <class T, int Bytes>
struct Sweeps {
    typedef T Pack __attribute__((vector_size(Bytes), may_alias));
    static constexpr int packs = day_lanes * sizeof(T) / Bytes;
    static constexpr int together = std::min(packs, 2);  // more would not fit the registers

    template <int Columns>
    HPCGSM_INLINE static void forward(const Group& group, const Place* rows, const T* head, Pack* x) {
        for (int part = 0; part < packs; part += together) {
            Pack own[Columns][together];
            const T* value = head;
#pragma GCC unroll 4
            for (int c = 0; c < Columns; ++c) {
                for (int k = 0; k < together; ++k) own[c][k] = x[(group.first + c) * packs + part + k];
#pragma GCC unroll 4
                for (int earlier = 0; earlier < c; ++earlier, ++value) {
                    for (int k = 0; k < together; ++k) own[c][k] -= *value * own[earlier][k];
                }
            }
#pragma GCC unroll 4
            for (int c = 0; c < Columns; ++c, ++value) {
                for (int k = 0; k < together; ++k) x[(group.first + c) * packs + part + k] = *value * own[c][k];
            }
            const Index count = group.rows;
            for (Index i = 0; i < count; ++i, value += Columns) {
                Pack* target = x + Index{rows[i]} * packs + part;
                Pack sum[together];
                for (int k = 0; k < together; ++k) sum[k] = target[k];
#pragma GCC unroll 4
                for (int c = 0; c < Columns; ++c) {
                    for (int k = 0; k < together; ++k) sum[k] -= value[c] * own[c][k];
                }
                for (int k = 0; k < together; ++k) target[k] = sum[k];
            }
        }
    }

    template <int Columns>
    HPCGSM_INLINE static void backward(const Group& group, const Place* rows, const T* head, Pack* x) {
        for (int part = 0; part < packs; part += together) {
            Pack own[Columns][together];
#pragma GCC unroll 4
            for (int c = 0; c < Columns; ++c) {
                for (int k = 0; k < together; ++k) own[c][k] = x[(group.first + c) * packs + part + k];
            }
            // The rows that were solved last come last, so that the others need not wait for them.
            for (Index i = group.rows - 1; i >= 0; --i) {
                const Pack* source = x + Index{rows[i]} * packs + part;
                const T* value = head + head_size(Columns) + i * Columns;
#pragma GCC unroll 4
                for (int c = 0; c < Columns; ++c) {
                    for (int k = 0; k < together; ++k) own[c][k] -= value[c] * source[k];
                }
            }
#pragma GCC unroll 4
            for (int c = Columns - 1; c >= 0; --c) {
#pragma GCC unroll 4
                for (int earlier = 0; earlier < c; ++earlier) {
                    for (int k = 0; k < together; ++k) own[earlier][k] -= head[head_size(c - 1) + earlier] * own[c][k];
                }
                for (int k = 0; k < together; ++k) x[(group.first + c) * packs + part + k] = own[c][k];
            }
        }
    }

    HPCGSM_INLINE static void solve(const std::vector<Group>& groups, const Place* rows, const T* values, T* array) {
        Pack* x = reinterpret_cast<Pack*>(array);
        for (const Group group : groups) {
            if (group.columns == 1) forward<1>(group, rows, values, x);
            if (group.columns == 2) forward<2>(group, rows, values, x);
            if (group.columns == 3) forward<3>(group, rows, values, x);
            if (group.columns == 4) forward<4>(group, rows, values, x);
            rows += group.rows;
            values += head_size(group.columns) + group.rows * group.columns;
        }
        for (auto next = groups.rbegin(); next != groups.rend(); ++next) {
            const Group group = *next;
            rows -= group.rows;
            values -= head_size(group.columns) + group.rows * group.columns;
            if (group.columns == 1) backward<1>(group, rows, values, x);
            if (group.columns == 2) backward<2>(group, rows, values, x);
            if (group.columns == 3) backward<3>(group, rows, values, x);
            if (group.columns == 4) backward<4>(group, rows, values, x);
        }
    }
};

// Whether the column's rows are the next column, and then that one's rows.
bool continues(const Compressed& lower, Index column) {
    const auto own = lower.places.begin() + lower.starts[column];
    const auto next = lower.places.begin() + lower.starts[column + 1];
    const auto end = lower.places.begin() + lower.starts[column + 2];
    return own != next && *own == column + 1 && std::equal(own + 1, next, next, end);
}

}  // namespace

SparseFactor::SparseFactor(const Compressed& lower, const double* diagonal) : order(lower.starts.size() - 1) {
    Buffer entries;
    entries.reserve(lower.values.size() + order);
    for (Index first = 0, count; first < order; first += count) {
        count = 1;
        while (count < most_columns && first + count < order && continues(lower, first + count - 1)) ++count;
        const Index* start = lower.starts.data() + first;
        const Index below = start[count] - start[count - 1];
        groups.push_back({static_cast<Place>(first), static_cast<Place>(count), below});
        rows.insert(rows.end(), lower.places.begin() + start[count - 1], lower.places.begin() + start[count]);
        for (Index c = 0; c < count; ++c) {
            for (Index earlier = 0; earlier < c; ++earlier) {
                entries.push_back(lower.values[start[earlier] + c - earlier - 1]);
            }
        }
        for (Index c = 0; c < count; ++c) entries.push_back(1 / diagonal[first + c]);
        for (Index i = 0; i < below; ++i) {
            for (Index c = 0; c < count; ++c) entries.push_back(lower.values[start[c + 1] - below + i]);
        }
    }
    values = BothPrecisions(std::move(entries));
}

template <class T>
void SparseFactor::solve(T* x) const {
    vectorised<Sweeps<T, 64>::solve, Sweeps<T, 32>::solve, Sweeps<T, portable_bytes>::solve>(groups, rows.data(),
                                                                                             values.in<T>(), x);
}

template void SparseFactor::solve(float*) const;
template void SparseFactor::solve(double*) const;

}  // namespace hpcgsm
