// These hold each site's quantile curve y(u) at one value of the parameters, and evaluate and invert it.
// A source gives a site's curve over one band when it is first asked for. Beyond the bands, y is a straight line.
#pragma once

#include <functional>

#include "laws/quantile_patch.hpp"

namespace hpcgsm {

constexpr int curve_layers = 4;  // y, and its derivatives in up to three parameters

struct CurvePiece {
    double low;
    double high;
    double powers[curve_terms][curve_layers];
};

// Appends a patch's pieces, with each layer a weighted sum of its laws. The weights are (layers, laws). The first
// law's are not read: they make the first layer's sum to 1, and those of the others to 0.
inline void append_pieces(const Patch& patch, const double* weights, Index layers, Index laws,
                          std::vector<CurvePiece>& pieces) {
    for (Index index = 0; index < patch.pieces(); ++index) {
        CurvePiece& piece = pieces.emplace_back(CurvePiece{patch.edges[index], patch.edges[index + 1], {}});
        const CurveRow* curves = patch.curves.data() + index * laws;
        for (Index layer = 0; layer < layers; ++layer) {
            CurveRow sum = layer ? CurveRow{} : curves[0];
            for (Index law = 1; law < laws; ++law) {
                const double weight = weights[layer * laws + law];
                for (int p = 0; p < curve_terms; ++p) sum[p] += weight * (curves[law][p] - curves[0][p]);
            }
            for (int p = 0; p < curve_terms; ++p) piece.powers[p][layer] = sum[p];
        }
    }
}

class SiteCurves {
  public:
    // It appends the pieces of a site and a band.
    using Source = std::function<void(Index, int, std::vector<CurvePiece>&)>;

    const Index sites;
    const Index parameters;

    SiteCurves(Index sites, Index parameters, Source source)
        : sites(sites), parameters(parameters), source(std::move(source)), spans(sites * band_count) {
        pieces.reserve(sites * usual_pieces);
    }

    // The result is (2 + parameters, 2, count). Its pairs are y and log du/dy, their derivatives in u, and then those
    // in each parameter. The density comes from the curve's own derivative, so the two agree exactly.
    HPCGSM_INLINE void evaluate(const double* odds, const Index* site, Index count, double* result) {
        for (Index first = 0; first < count; first += batch_size) {
            const Index length = std::min(batch_size, count - first);
            // With many sites the pieces are far apart in memory, so a batch fetches all of its own at once.
            Index found[batch_size];
            for (Index i = 0; i < length; ++i) {
                found[i] = std::isfinite(odds[first + i]) ? find_piece(site[first + i], odds[first + i]) : -1;
            }
            const Rows<double> rows{result + first, count};
            alignas(64) double slope[batch_size] = {};
            for (Index i = 0; i < length; ++i) {
                if (found[i] >= 0) evaluate_piece(pieces[found[i]], odds[first + i], {rows.data + i, count});
                for (Index row = 0; found[i] < 0 && row < 4 + 2 * parameters; ++row) rows[row][i] = not_a_number;
                slope[i] = rows[2][i];
            }
#pragma omp simd
            for (Index i = 0; i < batch_size; ++i) slope[i] = slope[i] > 0 ? -log_of_positive(slope[i]) : not_a_number;
            std::copy_n(slope, length, rows[1]);
        }
    }

    // The u at which a site's curve has this y.
    HPCGSM_INLINE double invert(double y, Index site) {
        if (!std::isfinite(y)) return y;
        int band = 1;
        if (y < height(pieces_of(site, band).first[0], -1).y) band = 0;
        while (band && band + 1 < band_count && y > height(pieces_of(site, band).second[-1], 1).y) ++band;
        auto [piece, end] = pieces_of(site, band);
        CurvePoint right = height(*piece, 1);
        while (piece + 1 < end && y > right.y) right = height(*++piece, 1);
        const CurvePoint left = height(*piece, -1);
        const double half = (piece->high - piece->low) / 2;
        if (y <= left.y) return piece->low + (y - left.y) * left.slope * half;
        if (y >= right.y) return piece->high + (y - right.y) * right.slope * half;
        double t = 2 * (y - left.y) / (right.y - left.y) - 1;
        for (int iteration = 0; iteration < 30; ++iteration) {
            const CurvePoint point = height(*piece, t);
            const double change = (y - point.y) * point.slope;
            t = std::clamp(t + change, -1.0, 1.0);
            if (!(std::fabs(change) > 1e-8)) break;  // the error left is its square
        }
        return piece->low + (t + 1) * half;
    }

  private:
    using Lanes = double __attribute__((vector_size(curve_layers * sizeof(double))));

    static constexpr Index batch_size = 32;
    static constexpr Index usual_pieces = 8;  // at a site

    struct Span {
        std::int32_t first = 0;
        std::int32_t end = 0;
    };

    Source source;
    std::vector<Span> spans;  // (sites, bands)
    std::vector<CurvePiece> pieces;
    std::vector<double> lows;  // of the pieces, close together for the search

    // The pointers last until the next call.
    HPCGSM_INLINE std::pair<const CurvePiece*, const CurvePiece*> pieces_of(Index site, int band) {
        Span& span = spans[site * band_count + band];
        if (!span.end) {
            span.first = pieces.size();
            source(site, band, pieces);
            span.end = pieces.size();
            for (Index index = span.first; index < span.end; ++index) lows.push_back(pieces[index].low);
        }
        return {pieces.data() + span.first, pieces.data() + span.end};
    }

    HPCGSM_INLINE Index find_piece(Index site, double u) {
        int band = 0;
        for (int other = 1; other < band_count; ++other) band += u >= bands[other].low();
        const auto [first, end] = pieces_of(site, band);
        Index found = first - pieces.data();
        for (Index index = found + 1; index < end - pieces.data(); ++index) found += u >= lows[index];
        const char* memory = reinterpret_cast<const char*>(&pieces[found]);
        for (std::size_t line = 0; line < sizeof(CurvePiece); line += 64) __builtin_prefetch(memory + line);
        return found;
    }

    // It fills one column of `evaluate`'s result, apart from log du/dy.
    HPCGSM_INLINE void evaluate_piece(const CurvePiece& piece, double u, Rows<double> column) const {
        const double inside = std::clamp(u, piece.low, piece.high);
        const double rate = 2 / (piece.high - piece.low);
        const double t = (inside - piece.low) * rate - 1;
        Lanes value = {}, slope = {}, half_bend = {};
#pragma GCC unroll 16
        for (int p = curve_terms - 1; p >= 0; --p) {
            Lanes term;
            std::memcpy(&term, piece.powers[p], sizeof term);
            half_bend = half_bend * t + slope;
            slope = slope * t + value;
            value = value * t + term;
        }
        value += slope * (rate * (u - inside));
        const double inverse = 1 / slope[0];
        *column[0] = value[0];
        *column[2] = slope[0] * rate;
        *column[3] = u == inside ? -2 * half_bend[0] * rate * inverse : 0;
        for (Index k = 1; k <= parameters; ++k) {
            *column[2 + 2 * k] = value[k];
            *column[3 + 2 * k] = -slope[k] * inverse;
        }
    }

    // Its slope is dt/dy.
    HPCGSM_INLINE static CurvePoint height(const CurvePiece& piece, double t) {
        double value = 0;
        double slope = 0;
        for (int p = curve_terms - 1; p >= 0; --p) {
            slope = slope * t + value;
            value = value * t + piece.powers[p][0];
        }
        return {value, 1 / slope};
    }
};

HPCGSM_INLINE void evaluate_curves(SiteCurves& curves, const double* odds, const Index* sites, Index count,
                                   double* result) {
    curves.evaluate(odds, sites, count, result);
}

// Both arrays are (days, sites).
HPCGSM_INLINE void invert_curves(SiteCurves& curves, const double* y, Index days, double* odds) {
    for (Index i = 0; i < days * curves.sites; ++i) odds[i] = curves.invert(y[i], i % curves.sites);
}

}  // namespace hpcgsm
