// This is the correlation of Z between any two sites, at one value of the parameters. It is read from a whole matrix
// (sites, sites), or else from a table of the correlation function, which needs no such matrix.
#pragma once

#include <cmath>
#include <vector>

#include "simd/elementary.hpp"

namespace hpcgsm {

// A cubic in the squared distance on each of many cells. The cells are the leading bits of that number, so they are
// finer near 0, and finding one takes no root or logarithm. Its error is below 1e-7 of one less the correlation.
class Correlogram {
  public:
    static constexpr int cell_bits = 4;  // for each power of two
    static constexpr int least_power = -60;
    static constexpr int most_power = 16;
    static constexpr Index cells = (most_power - least_power) << cell_bits;
    static constexpr Index nodes = 3 * cells + 1;

    // A squared distance, in ranges.
    static double node(Index i) {
        const Index per_power = 3 << cell_bits;
        return std::ldexp(1 + static_cast<double>(i % per_power) / per_power, least_power + i / per_power);
    }

    // From the correlations at the nodes.
    explicit Correlogram(const double* at_nodes) : pieces(4 * cells) {
        for (Index cell = 0; cell < cells; ++cell) {
            const double* y = at_nodes + 3 * cell;
            const double first = y[1] - y[0];
            const double second = y[2] - y[1] - first;
            const double third = y[3] - y[2] - first - 2 * second;
            double* c = pieces.data() + 4 * cell;
            c[0] = y[0];
            c[1] = 3 * first - 1.5 * second + third;
            c[2] = 4.5 * (second - third);
            c[3] = 4.5 * third;
        }
    }

    HPCGSM_INLINE double operator()(double square) const {
        constexpr int spare_bits = 52 - cell_bits;
        constexpr std::uint64_t first = static_cast<std::uint64_t>(1023 + least_power) << 52;
        constexpr std::uint64_t last = (static_cast<std::uint64_t>(1023 + most_power) << 52) - 1;
        if (to_bits(square) < first) return 1;
        const std::uint64_t bits = std::min(to_bits(square), last) - first;
        const double* c = pieces.data() + 4 * (bits >> spare_bits);
        const double u = static_cast<std::int64_t>(bits & ((1ull << spare_bits) - 1)) * (1.0 / (1ull << spare_bits));
        return c[0] + u * (c[1] + u * (c[2] + u * c[3]));
    }

  private:
    Buffer pieces;
};

class PairCorrelation {
  public:
    const Index sites;

    PairCorrelation(const double* whole, Index sites) : sites(sites), numbers(whole, whole + sites * sites) {}

    // The places are (sites, 2), in ranges. The correlogram must outlive this.
    PairCorrelation(const Correlogram& correlogram, const double* places, Index sites, double ratio)
        : sites(sites), numbers(places, places + 2 * sites), correlogram(&correlogram), ratio(ratio) {}

    HPCGSM_INLINE double operator()(Index i, Index j) const {
        if (!correlogram) return numbers[i * sites + j];
        if (i == j) return 1;
        const double x = numbers[2 * i] - numbers[2 * j];
        const double y = numbers[2 * i + 1] - numbers[2 * j + 1];
        return ratio * (*correlogram)(x * x + y * y);
    }

  private:
    Buffer numbers;
    const Correlogram* correlogram = nullptr;
    double ratio = 1;
};

}  // namespace hpcgsm
