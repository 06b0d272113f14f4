// A law's quantile function as polynomial pieces, and all that follows from it.
//
// The table gives y against log-odds u, in which both tails of every law are close to straight lines:
//
//     real:        y = x,          u = the log-odds of P(X <= x)
//     positive:    y = log x,      the same u
//     symmetric:   y = log |x|,    u = the log-odds of P(|X| <= |x|)
//
// Layer 0 is y, layer 1 is log du/dy, and the other layers are derivatives. The pieces may also be polynomials
// in one parameter, the shape. Beyond the table y goes on in a straight line, and the other layers stay level.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

#include "elementary.hpp"

namespace hpcgsm {

enum class Support { real, positive, symmetric };

// A piece of an axis, and the place in it from -1 to 1.
struct Place {
    Index piece;
    double t;
};

struct Axis {
    std::vector<double> edges;

    Index pieces() const { return edges.size() - 1; }
    double clamped(double x) const { return std::clamp(x, edges.front(), edges.back()); }

    HPCGSM_INLINE Place locate(double x) const {
        Index piece = 0;
        for (Index span = pieces(); span > 1; span -= span / 2) piece += x >= edges[piece + span / 2] ? span / 2 : 0;
        return {piece, 2 * (x - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1};
    }

    double at(Place place) const {
        return edges[place.piece] + (place.t + 1) / 2 * (edges[place.piece + 1] - edges[place.piece]);
    }
};

class QuantileTable {
  public:
    static constexpr int terms = 16;
    static constexpr int layers = 8;

    // `coefficients` is (shape pieces, pieces, depth, terms, layers), highest powers first. Without a shape, depth is 1.
    QuantileTable(Support support, Axis odds, Axis shapes, const double* coefficients, Index depth)
        : support(support), odds(std::move(odds)), shapes(std::move(shapes)), depth(depth),
          cells(this->odds.pieces() * this->shapes.pieces()),
          interleaved(coefficients, coefficients + cells * depth * terms * layers), by_layer(2 * cells * depth * terms) {
        for (Index i = 0; i < cells * depth * terms; ++i) {
            by_layer[i] = interleaved[i * layers];
            by_layer[cells * depth * terms + i] = interleaved[i * layers + 1];
        }
    }

    // The x that has this probability above it, or below it.
    HPCGSM_INLINE double quantile(double probability, double shape, bool upper) const {
        if (!(probability >= 0 && probability <= 1) || !covers(shape)) return NAN;
        const double sign = upper ? 1 : -1;
        if (support == Support::symmetric) {
            const double tail = std::min(probability, 1 - probability);
            if (tail == 0.5) return 0;
            const double size = std::exp(value(log_ratio(1 - 2 * tail, 2 * tail), shapes.locate(shape)));
            return probability < 0.5 ? sign * size : -sign * size;
        }
        const double y = value(sign * log_ratio(1 - probability, probability), shapes.locate(shape));
        return support == Support::positive ? std::exp(y) : y;
    }

    HPCGSM_INLINE double probability(double x, double shape, bool upper) const {
        if (std::isnan(x) || !covers(shape)) return NAN;
        const double u = invert(coordinate(x), shapes.locate(shape));
        if (support != Support::symmetric) return logistic(upper ? -u : u);
        return (x > 0) == upper ? logistic(-u) / 2 : 1 - logistic(-u) / 2;
    }

    HPCGSM_INLINE double log_density(double x, double shape) const {
        if (std::isnan(x) || !covers(shape)) return NAN;
        if (std::isinf(x) || (support == Support::positive && x < 0)) return -INFINITY;
        const Place where = shapes.locate(shape);
        double y = coordinate(x);
        // Towards 0 the density of a law on the log scale either levels off, or grows without bound.
        if (support != Support::real && std::fabs(layer(1, odds.locate(odds.edges.front()), where)) < 1e-6) {
            y = std::max(y, value(odds.edges.front(), where));
        }
        if (std::isinf(y)) return INFINITY;
        const double u = invert(y, where);
        const double of_y = layer(1, odds.locate(odds.clamped(u)), where) - std::fabs(u) - 2 * std::log1p(std::exp(-std::fabs(u)));
        return support == Support::real ? of_y : of_y - y - (support == Support::symmetric ? M_LN2 : 0);
    }

    // The log-odds of the table, of which `probability` is a function.
    HPCGSM_INLINE double odds_of(double x, double shape) const {
        return std::isnan(x) || !covers(shape) ? NAN : invert(coordinate(x), shapes.locate(shape));
    }

    // Every layer at u.
    HPCGSM_INLINE void evaluate(double u, double shape, double* result) const {
        const Place where = shapes.locate(shape);
        const Place place = odds.locate(odds.clamped(u));
        const double* row = interleaved.data() + cell(place, where) * depth * terms * layers;
        double sums[terms * layers];
        if (depth > 1) row = contract(row, where.t, sums);
        std::copy_n(row, layers, result);
        for (int k = 1; k < terms; ++k) {
#pragma omp simd
            for (int i = 0; i < layers; ++i) result[i] = result[i] * place.t + row[k * layers + i];
        }
        if (u != odds.clamped(u)) result[0] += (u - odds.clamped(u)) * std::exp(-result[1]);
    }

  private:
    Support support;
    Axis odds;
    Axis shapes;
    Index depth;
    Index cells;
    Buffer interleaved;
    Buffer by_layer;  // (2, cells, depth, terms)

    HPCGSM_INLINE static double log_ratio(double above, double below) {
        return below > 1e-300 ? std::log(above / below) : std::log(above) - std::log(below);
    }

    HPCGSM_INLINE static double logistic(double u) { return u > 0 ? 1 / (1 + std::exp(-u)) : std::exp(u) / (1 + std::exp(u)); }

    HPCGSM_INLINE bool covers(double shape) const {
        return depth == 1 || (shape > shapes.edges.front() && shape < shapes.edges.back());
    }

    HPCGSM_INLINE Index cell(Place place, Place where) const { return where.piece * odds.pieces() + place.piece; }

    HPCGSM_INLINE double coordinate(double x) const {
        if (support == Support::real) return x;
        return std::log(support == Support::symmetric ? std::fabs(x) : std::max(x, 0.0));
    }

    // Sums over the powers of the shape.
    template <int Width>
    HPCGSM_INLINE const double* contract(const double* rows, double t, double (&sums)[Width]) const {
        std::copy_n(rows, Width, sums);
        for (Index power = 1; power < depth; ++power) {
#pragma omp simd
            for (int i = 0; i < Width; ++i) sums[i] = sums[i] * t + rows[power * Width + i];
        }
        return sums;
    }

    HPCGSM_INLINE void piece(int index, Place place, Place where, double (&coefficients)[terms]) const {
        contract(by_layer.data() + (index * cells + cell(place, where)) * depth * terms, where.t, coefficients);
    }

    HPCGSM_INLINE double layer(int index, Place place, Place where) const {
        double coefficients[terms];
        piece(index, place, where, coefficients);
        return polynomial(coefficients, place.t);
    }

    HPCGSM_INLINE double value(double u, Place where) const {
        const double inside = odds.clamped(u);
        const Place place = odds.locate(inside);
        const double y = layer(0, place, where);
        return u == inside ? y : y + (u - inside) * std::exp(-layer(1, place, where));
    }

    // Newton's method on one piece, which is monotone and nearly straight.
    HPCGSM_INLINE double invert(double y, Place where) const {
        Index found = 0;
        for (Index span = odds.pieces(); span > 1; span -= span / 2) {
            found += y >= layer(0, {found + span / 2, -1}, where) ? span / 2 : 0;
        }
        double c[terms];
        piece(0, {found, 0}, where, c);
        const double left = polynomial(c, -1.0);
        const double right = polynomial(c, 1.0);
        if (y <= left || y >= right) {
            const Place end = {found, y <= left ? -1.0 : 1.0};
            return odds.at(end) + (y - (y <= left ? left : right)) * std::exp(layer(1, end, where));
        }
        double t = 2 * (y - left) / (right - left) - 1;
        for (int step = 0; step < 30; ++step) {
            double height = c[0];
            double slope = 0;
            for (int k = 1; k < terms; ++k) {
                slope = slope * t + height;
                height = height * t + c[k];
            }
            const double change = (y - height) / slope;
            t = std::clamp(t + change, -1.0, 1.0);
            if (std::fabs(change) < 1e-8) break;  // the error left is its square
        }
        return odds.at({found, t});
    }
};

enum class Query { quantile, probability, log_density, odds };

// `shape` has one entry for each argument if `shape_step` is 1, and one for all if it is 0.
HPCGSM_DISPATCH inline void answer(const QuantileTable& table, Query query, bool upper, const double* argument,
                                   const double* shape, Index shape_step, Index count, double* result) noexcept {
    for (Index i = 0; i < count; ++i) {
        const double own = shape[i * shape_step];
        if (query == Query::quantile) result[i] = table.quantile(argument[i], own, upper);
        if (query == Query::probability) result[i] = table.probability(argument[i], own, upper);
        if (query == Query::log_density) result[i] = table.log_density(argument[i], own);
        if (query == Query::odds) result[i] = table.odds_of(argument[i], own);
    }
}

// `result` is (layers, count).
HPCGSM_DISPATCH inline void evaluate_layers(const QuantileTable& table, const double* odds, const double* shape,
                                            Index shape_step, Index count, double* result) noexcept {
    for (Index i = 0; i < count; ++i) {
        double layers[QuantileTable::layers];
        table.evaluate(odds[i], shape[i * shape_step], layers);
        for (int k = 0; k < QuantileTable::layers; ++k) result[k * count + i] = layers[k];
    }
}

}  // namespace hpcgsm
