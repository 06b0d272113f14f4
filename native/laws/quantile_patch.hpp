// A patch holds the quantile curves y(u) of a few neighbouring laws over one band of u, as polynomials on the same
// pieces. So a weighted sum of the curves interpolates between the laws, or differentiates along them.
// Each piece is halved until its last Chebyshev terms are negligible (Trefethen 2013).
#pragma once

#include <iterator>
#include <utility>

#include "laws/blended_law.hpp"

namespace hpcgsm {

// Interpolation at the extrema of a Chebyshev polynomial. They include both ends, so neighbouring pieces meet.
template <int Terms>
struct Chebyshev {
    using Row = std::array<double, Terms>;

    Row points;                       // rising from -1 to 1
    std::array<Row, Terms> analysis;  // row k takes values at the points to the coefficient of T_k
    std::array<Row, Terms> powers{};  // row k has the coefficients of T_k, lowest power first

    static const Chebyshev& get() {
        static const Chebyshev only;
        return only;
    }

    Chebyshev() {
        constexpr int last = Terms - 1;
        for (int j = 0; j < Terms; ++j) {
            const double angle = half_turn * (last - j) / last;
            points[j] = std::cos(angle);
            for (int k = 0; k < Terms; ++k) {
                analysis[k][j] = std::cos(k * angle) * (j % last ? 2 : 1) / (k % last ? last : 2 * last);
            }
        }
        powers[0][0] = powers[1][1] = 1;
        for (int k = 2; k < Terms; ++k) {
            for (int p = 0; p < Terms; ++p) powers[k][p] = (p ? 2 * powers[k - 1][p - 1] : 0) - powers[k - 2][p];
        }
    }

    double coefficient(int k, const Row& values) const {
        double sum = 0;
        for (int j = 0; j < Terms; ++j) sum += analysis[k][j] * (values[j] - values[0]);
        return k ? sum : sum + values[0];
    }

    double error(const Row& values) const {
        return std::max(std::fabs(coefficient(Terms - 1, values)), std::fabs(coefficient(Terms - 2, values)) / 3);
    }

    Row in_powers(const Row& values) const {
        Row result{};
        for (int k = 0; k < Terms; ++k) {
            const double own = coefficient(k, values);
            for (int p = k % 2; p <= k; p += 2) result[p] += own * powers[k][p];
        }
        return result;
    }

    // The weights of the values in the interpolant at t, and in its derivative.
    std::array<Row, 2> weights(double t) const {
        std::array<Row, 2> result{};
        double value = 1, before = t, slope = 0, slope_before = 1;  // T_-1 is T_1
        for (int k = 0; k < Terms; ++k) {
            for (int j = 0; j < Terms; ++j) {
                result[0][j] += value * analysis[k][j];
                result[1][j] += slope * analysis[k][j];
            }
            slope_before = std::exchange(slope, 2 * value + 2 * t * slope - slope_before);
            before = std::exchange(value, 2 * t * value - before);
        }
        return result;
    }
};

// A band is built only when it is asked for. The second holds nearly all the exceedances of a record.
struct Band {
    int pieces;
    double edges[5];   // before any halving
    double tolerance;  // in u, which is the relative error of a tail probability

    constexpr double low() const { return edges[0]; }
    constexpr double high() const { return edges[pieces]; }
};

constexpr int band_count = 4;
constexpr Band bands[band_count] = {
    {4, {-24, -11, -5, -2, 1}, 3e-9}, {3, {1, 4, 8, 13}, 3e-9}, {2, {13, 17, 21}, 1e-8}, {3, {21, 28, 35, 42}, 1e-6}};

constexpr int curve_terms = 16;
using CurveRow = Chebyshev<curve_terms>::Row;

struct Patch {
    std::vector<double> edges;
    std::vector<CurveRow> curves;  // (pieces, laws): the coefficients of powers of a coordinate from -1 to 1

    Index pieces() const { return static_cast<Index>(edges.size()) - 1; }
};

// The values y at the points of one piece, for each law, and the slopes du/dy there.
struct PieceValues {
    std::vector<CurveRow> y;
    std::vector<CurveRow> slope;
};

// Each point starts from its neighbours along u and along the laws.
HPCGSM_INLINE PieceValues solve_piece(const std::vector<BlendedLaw>& laws, double low, double high) {
    const auto& points = Chebyshev<curve_terms>::get().points;
    const double half = (high - low) / 2;
    PieceValues found{std::vector<CurveRow>(laws.size()), std::vector<CurveRow>(laws.size())};
    for (std::size_t law = 0; law < laws.size(); ++law) {
        CurveRow &y = found.y[law], &slope = found.slope[law];
        for (int j = 0; j < curve_terms; ++j) {
            const auto tangent = [&](std::size_t own) {
                return found.y[own][j - 1] + half * (points[j] - points[j - 1]) / found.slope[own][j - 1];
            };
            double start = j ? tangent(law) : law ? found.y[law - 1][0] : laws[0].guess(low);
            if (j && law) start += found.y[law - 1][j] - tangent(law - 1);
            const CurvePoint point = laws[law].solve(low + half * (1 + points[j]), start);
            y[j] = point.y;
            slope[j] = point.slope;
        }
    }
    return found;
}

// `accepts` sees the values of each finished piece. If it refuses one, the patch is given up and has no pieces.
template <class Check>
Patch fit_patch(const std::vector<BlendedLaw>& laws, const Band& band, Check accepts) {
    constexpr double narrowest = 0.2;
    const auto& chebyshev = Chebyshev<curve_terms>::get();
    Patch patch{{band.low()}, {}};
    std::vector<double> pending(std::make_reverse_iterator(band.edges + band.pieces + 1),
                                std::make_reverse_iterator(band.edges + 1));
    while (!pending.empty()) {
        const double low = patch.edges.back(), high = pending.back();
        const PieceValues found = vectorised<solve_piece>(laws, low, high);
        bool is_rough = false;
        for (std::size_t law = 0; law < laws.size(); ++law) {
            const double steepest = *std::max_element(found.slope[law].begin(), found.slope[law].end());
            is_rough |= chebyshev.error(found.y[law]) * steepest > band.tolerance;
        }
        if (is_rough && high - low > narrowest) {
            pending.push_back((low + high) / 2);
            continue;
        }
        if (!accepts(found)) return {};
        for (const CurveRow& y : found.y) patch.curves.push_back(chebyshev.in_powers(y));
        patch.edges.push_back(high);
        pending.pop_back();
    }
    patch.curves.shrink_to_fit();
    return patch;
}

}  // namespace hpcgsm
