// A table holds a law's quantile function as a piecewise polynomial, and Newton's method inverts it for the CDF.
// The arguments and results of a query have one length, and the constructor gives the coefficients' shape.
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

#include "simd/elementary.hpp"

namespace hpcgsm {

enum class Support { real, positive, symmetric };

// A piece of an axis, and the coordinate in it, from -1 to 1.
struct AxisPoint {
    Index piece;
    double t;
};

constexpr Index batch = 128;

struct Axis {
    std::vector<double> edges;

    Index pieces() const { return edges.size() - 1; }
    double clamped(double x) const { return std::clamp(x, edges.front(), edges.back()); }

    HPCGSM_INLINE AxisPoint locate(double x) const {
        Index piece = 0;
        for (Index span = pieces(); span > 1; span -= span / 2) piece += x >= edges[piece + span / 2] ? span / 2 : 0;
        return within(piece, x);
    }

    // Of up to a batch of points. It has no branch to mispredict.
    HPCGSM_INLINE void locate(const double* x, Index count, AxisPoint* points) const {
        Index piece[batch] = {};
        for (Index inner = 1; inner < pieces(); ++inner) {
            const double edge = edges[inner];
#pragma omp simd
            for (Index i = 0; i < count; ++i) piece[i] += x[i] >= edge;
        }
        for (Index i = 0; i < count; ++i) points[i] = within(piece[i], x[i]);
    }

    HPCGSM_INLINE AxisPoint within(Index piece, double x) const {
        return {piece, 2 * (x - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1};
    }

    double at(AxisPoint point) const {
        return edges[point.piece] + (point.t + 1) / 2 * (edges[point.piece + 1] - edges[point.piece]);
    }
};

class QuantileTable {
  public:
    static constexpr int terms = 16;
    static constexpr int layers = 8;

    // `coefficients` is (shape pieces, pieces, depth, terms, layers), highest powers first. Depth is `terms`, or 1.
    QuantileTable(Support support, Axis odds, Axis shapes, const double* coefficients, Index depth)
        : support(support), odds(std::move(odds)), shapes(std::move(shapes)), depth(depth),
          cells(this->odds.pieces() * this->shapes.pieces()),
          interleaved(coefficients, coefficients + cells * depth * terms * layers),
          by_layer(2 * cells * depth * terms) {
        for (Index i = 0; i < cells * depth * terms; ++i) {
            by_layer[i] = interleaved[i * layers];
            by_layer[cells * depth * terms + i] = interleaved[i * layers + 1];
        }
    }

    bool has_shape() const { return depth > 1; }

    // The table of one shape, which is far quicker to read.
    QuantileTable at_shape(double shape) const {
        const AxisPoint where = shapes.locate(shape);
        Buffer coefficients;
        for (Index piece = 0; piece < odds.pieces(); ++piece) {
            double sums[terms * layers];
            contract(interleaved.data() + cell({piece, 0}, where) * depth * terms * layers, where.t, sums);
            coefficients.insert(coefficients.end(), sums, sums + terms * layers);
        }
        return QuantileTable(support, odds, {{0, 1}}, coefficients.data(), 1);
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

    // The same for up to a batch, in short loops. Any entry that is not well inside the table is then done again.
    HPCGSM_INLINE void quantiles(const double* chance, const double* shape, Index count, bool upper, double* x) const {
        const bool folded = support == Support::symmetric;
        const double sign = upper ? 1 : -1;
        double u[batch];
        for (Index i = 0; i < count; ++i) u[i] = folded ? 2 * std::min(chance[i], 1 - chance[i]) : chance[i];
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
            const double ratio = (1 - u[i]) / u[i];
            u[i] = (ratio > 1e-300) & (ratio < 1e300) ? (folded ? 1 : sign) * log_of_positive(ratio) : NAN;
        }
        AxisPoint points[batch];
        AxisPoint wheres[batch];
        odds.locate(u, count, points);
        shapes.locate(shape, count, wheres);
        double coefficients[batch][terms];
        for (Index i = 0; i < count; ++i) piece(0, points[i], wheres[i], coefficients[i]);
        for (Index i = 0; i < count; ++i) x[i] = polynomial(coefficients[i], points[i].t);
        if (support != Support::real) {
#pragma omp simd
            for (Index i = 0; i < count; ++i) {
                x[i] = std::copysign(vector_exp(x[i]), folded ? sign * (0.5 - chance[i]) : 1);
            }
        }
        for (Index i = 0; i < count; ++i) {
            if (!(std::fabs(points[i].t) <= 1 && covers(shape[i]))) x[i] = quantile(chance[i], shape[i], upper);
        }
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
        const AxisPoint where = shapes.locate(shape);
        double y = coordinate(x);
        // Towards 0 the density of a law on the log scale either levels off, or grows without bound.
        if (support != Support::real && std::fabs(layer(1, odds.locate(odds.edges.front()), where)) < 1e-6) {
            y = std::max(y, value(odds.edges.front(), where));
        }
        if (std::isinf(y)) return INFINITY;
        const double u = invert(y, where);
        const double of_u = -std::fabs(u) - 2 * std::log1p(std::exp(-std::fabs(u)));
        const double of_y = layer(1, odds.locate(odds.clamped(u)), where) + of_u;
        return support == Support::real ? of_y : of_y - y - (support == Support::symmetric ? M_LN2 : 0);
    }

    // The log-odds of the table, of which `probability` is a function.
    HPCGSM_INLINE double odds_of(double x, double shape) const {
        return std::isnan(x) || !covers(shape) ? NAN : invert(coordinate(x), shapes.locate(shape));
    }

    // Every layer at up to a batch of u. Layer k goes to `result + k * stride`.
    HPCGSM_INLINE void evaluate(const double* u, const double* shape, Index count, double* result, Index stride) const {
        double inside[batch];
        for (Index i = 0; i < count; ++i) inside[i] = odds.clamped(u[i]);
        AxisPoint points[batch];
        AxisPoint wheres[batch];
        odds.locate(inside, count, points);
        shapes.locate(shape, count, wheres);
        double found[batch][layers];
        for (Index i = 0; i < count; ++i) {
            const double* row = interleaved.data() + cell(points[i], wheres[i]) * depth * terms * layers;
            double sums[terms * layers];
            if (has_shape()) row = contract(row, wheres[i].t, sums);
            const double t = points[i].t;
#pragma omp simd
            for (int k = 0; k < layers; ++k) {
                double sum = row[k];
#pragma GCC unroll 16
                for (int power = 1; power < terms; ++power) sum = sum * t + row[power * layers + k];
                found[i][k] = sum;
            }
        }
        for (Index i = 0; i < count; ++i) {
            if (u[i] != inside[i]) found[i][0] += (u[i] - inside[i]) * std::exp(-found[i][1]);
            for (int k = 0; k < layers; ++k) result[k * stride + i] = found[i][k];
        }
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

    HPCGSM_INLINE static double logistic(double u) {
        return u > 0 ? 1 / (1 + std::exp(-u)) : std::exp(u) / (1 + std::exp(u));
    }

    HPCGSM_INLINE bool covers(double shape) const {
        return depth == 1 || (shape > shapes.edges.front() && shape < shapes.edges.back());
    }

    HPCGSM_INLINE Index cell(AxisPoint point, AxisPoint where) const {
        return where.piece * odds.pieces() + point.piece;
    }

    HPCGSM_INLINE double coordinate(double x) const {
        if (support == Support::real) return x;
        return std::log(support == Support::symmetric ? std::fabs(x) : std::max(x, 0.0));
    }

    // Sums over the powers of the shape.
    template <int Width>
    HPCGSM_INLINE const double* contract(const double* rows, double t, double (&sums)[Width]) const {
        if (!has_shape()) return std::copy_n(rows, Width, sums) - Width;
#pragma omp simd
        for (int i = 0; i < Width; ++i) {
            double sum = rows[i];
#pragma GCC unroll 16
            for (int power = 1; power < terms; ++power) sum = sum * t + rows[power * Width + i];
            sums[i] = sum;
        }
        return sums;
    }

    HPCGSM_INLINE void piece(int index, AxisPoint point, AxisPoint where, double (&coefficients)[terms]) const {
        contract(by_layer.data() + (index * cells + cell(point, where)) * depth * terms, where.t, coefficients);
    }

    HPCGSM_INLINE double layer(int index, AxisPoint point, AxisPoint where) const {
        double coefficients[terms];
        piece(index, point, where, coefficients);
        return polynomial(coefficients, point.t);
    }

    HPCGSM_INLINE double value(double u, AxisPoint where) const {
        const double inside = odds.clamped(u);
        const AxisPoint point = odds.locate(inside);
        const double y = layer(0, point, where);
        return u == inside ? y : y + (u - inside) * std::exp(-layer(1, point, where));
    }

    // Newton's method on one piece, which is monotone and nearly straight.
    HPCGSM_INLINE double invert(double y, AxisPoint where) const {
        Index found = 0;
        for (Index span = odds.pieces(); span > 1; span -= span / 2) {
            found += y >= layer(0, {found + span / 2, -1}, where) ? span / 2 : 0;
        }
        double c[terms];
        piece(0, {found, 0}, where, c);
        const double left = polynomial(c, -1.0);
        const double right = polynomial(c, 1.0);
        if (y <= left || y >= right) {
            const AxisPoint end = {found, y <= left ? -1.0 : 1.0};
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

// The arguments' shapes, which repeat with a period: 1 if all share one, or the number of sites.
class Shapes {
  public:
    Shapes(const double* shapes, Index period) : period(period), repeated(period + batch) {
        for (Index i = 0; i < period + batch; ++i) repeated[i] = shapes[i % period];
    }

    // A batch of them.
    const double* from(Index first) const { return repeated.data() + first % period; }

  private:
    Index period;
    Buffer repeated;
};

HPCGSM_INLINE void answer(const QuantileTable& table, Query query, bool upper, const double* arguments,
                          const Shapes& shapes, Index total, double* results) {
    for (Index first = 0; first < total; first += batch) {
        const Index count = std::min(batch, total - first);
        const double* argument = arguments + first;
        const double* shape = shapes.from(first);
        double* result = results + first;
        if (query == Query::quantile) table.quantiles(argument, shape, count, upper, result);
        for (Index i = 0; query != Query::quantile && i < count; ++i) {
            if (query == Query::probability) result[i] = table.probability(argument[i], shape[i], upper);
            if (query == Query::log_density) result[i] = table.log_density(argument[i], shape[i]);
            if (query == Query::odds) result[i] = table.odds_of(argument[i], shape[i]);
        }
    }
}

// `result` is (layers, total).
HPCGSM_INLINE void evaluate_layers(const QuantileTable& table, const double* odds, const Shapes& shapes,
                                   Index total, double* result) {
    for (Index first = 0; first < total; first += batch) {
        table.evaluate(odds + first, shapes.from(first), std::min(batch, total - first), result + first, total);
    }
}

}  // namespace hpcgsm
