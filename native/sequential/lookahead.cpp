// Each look-ahead is a small regression of a site's residual. It is found by the sweep operator (Goodnight 1979), and
// its terms are chosen by backward elimination.
#include "sequential/lookahead.hpp"

#include <numeric>

namespace hpcgsm {
namespace {

constexpr double least_pivot = 1e-7;     // of the site's own variance; a term below it repeats the others
constexpr double screening_share = 0.25;  // of the least gain; the first guess of a gain can be too low by this

class Builder {
  public:
    explicit Builder(const Reference& reference)
        : reference(reference), ordering(reference.ordering), options(reference.options) {}

    HPCGSM_INLINE GroupLookaheads build(const DayGroup& group) {
        GroupLookaheads own{{0}, {}, {}, {0}, {}, {}};
        std::vector<SingleBuffer> narrowings(layers), weights(layers);
        for (position = 0; position < ordering.sites; ++position) {
            for (Index lane = 0; !group.slots.empty() && lane < group.days; ++lane) {
                if (!list_terms(group, lane) || !choose_terms() || !regress()) continue;
                own.lanes.push_back(lane);
                const Index length = (terms.size() + terms_at_once - 1) / terms_at_once * terms_at_once;
                for (Index i = 0; i < length; ++i) {
                    own.slots.push_back((i < count() ? terms[i].site : ordering.sites) * day_group + lane);
                }
                for (Index layer = 0; layer < layers; ++layer) {
                    narrowings[layer].push_back(found[layer][count()]);
                    weights[layer].insert(weights[layer].end(), found[layer], found[layer] + count());
                    weights[layer].resize(own.slots.size());
                }
            }
            own.starts.push_back(own.lanes.size());
            own.term_starts.push_back(own.slots.size());
        }
        own.log_narrowing = joined(narrowings);
        own.weights = joined(weights);
        own.slots.shrink_to_fit();
        return own;
    }

  private:
    struct Term {
        Index site;   // or the number of sites, for m
        Index child;  // an exceedance's place among `children`, and otherwise -1
    };

    const Reference& reference;
    const Ordering& ordering;
    const LookaheadOptions options;
    const Index layers = reference.points.size();
    const Index most = padded(options.parents + options.exceedances + 2);
    Index position = 0;
    std::vector<Term> terms;
    Index width = 0;
    Buffer matrix = Buffer(most * most);  // (terms + 1, width): their covariance, with the residual last
    Buffer pivot_row = Buffer(most);
    Matrix<double> found{layers, most};  // the weights, and then log narrowing

    HPCGSM_INLINE Index count() const { return terms.size(); }
    HPCGSM_INLINE double* row(Index i) { return matrix.data() + i * width; }
    HPCGSM_INLINE double variance() const { return reference.points[0].variance[position]; }

    static SingleBuffer joined(const std::vector<SingleBuffer>& parts) {
        SingleBuffer whole;
        whole.reserve(parts.size() * parts[0].size());
        for (const SingleBuffer& part : parts) whole.insert(whole.end(), part.begin(), part.end());
        return whole;
    }

    // Gives false if no later exceedance matters.
    HPCGSM_INLINE bool list_terms(const DayGroup& group, Index lane) {
        if (group.kinds[ordering.order[position] * day_group + lane] == exceeding_value) return false;
        terms.assign(1, {ordering.sites, -1});
        const double* influence = reference.points[0].influence.data();
        const double enough = screening_share * options.least_gain * variance() * variance();
        double total = 0;
        for (Index i = ordering.child_starts[position]; i < ordering.child_starts[position + 1]; ++i) {
            const Index child = reference.by_influence[i];
            const double square = influence[child] * influence[child];
            if (count() > options.exceedances || square * options.exceedances < enough) break;
            if (group.kinds[ordering.children[child] * day_group + lane] != exceeding_value) continue;
            terms.push_back({ordering.children[child], child});
            total += square;
        }
        if (!(total > enough)) return false;
        const Index start = ordering.starts[position];
        const Index end = std::min(ordering.starts[position + 1], start + options.parents);
        for (Index link = start; link < end; ++link) terms.push_back({ordering.parents[link], -1});
        return true;
    }

    // The residual is independent of the parents, and so of m.
    HPCGSM_INLINE void fill(const Reference::Point& point) {
        const Index last = count();
        const Index site = ordering.order[position];
        width = padded(last + 1);
        std::fill_n(matrix.data(), (last + 1) * width, 0.0);
        row(last)[last] = point.variance[position];
        for (Index i = 0; i < last; ++i) {
            const Term term = terms[i];
            const double influence = row(i)[last] = row(last)[i] = term.child < 0 ? 0 : point.influence[term.child];
            row(i)[i] = term.site == ordering.sites ? 1 - point.variance[position] : 1;
            for (Index j = 0; j < i; ++j) {
                const bool is_mean = terms[j].site == ordering.sites;
                row(i)[j] = row(j)[i] = is_mean ? point.correlation(term.site, site) - influence
                                                : point.correlation(term.site, terms[j].site);
            }
        }
    }

    // A sign of 1 takes the term into the regression, and -1 takes it out again.
    HPCGSM_INLINE void sweep(Index k, double sign) {
        const double inverse = 1 / row(k)[k];
        const Index length = width & -lanes;
        double* pivot = pivot_row.data();
        convert(row(k), length, pivot);
        for (Index i = 0; i <= count(); ++i) {
            const double factor = pivot[i] * inverse;
            add_multiple(row(i), -factor, pivot, length);
            row(i)[k] = sign * factor;
        }
        for (Index j = 0; j < length; ++j) row(k)[j] = sign * inverse * pivot[j];
        row(k)[k] = -inverse;
    }

    HPCGSM_INLINE bool choose_terms() {
        fill(reference.points[0]);
        const Index last = count();
        std::vector<bool> is_in(last);
        for (Index k = 0; k < last; ++k) {
            if ((is_in[k] = row(k)[k] > least_pivot * variance())) sweep(k, 1);
        }
        if (!(row(last)[last] < (1 - options.least_gain) * variance())) return false;
        for (;;) {
            Index weakest = -1;
            double least = options.least_gain * row(last)[last];
            for (Index k = 0; k < last; ++k) {
                const double square = row(last)[k] * row(last)[k];
                if (is_in[k] && square < -least * row(k)[k]) least = square / -row(k)[k], weakest = k;
            }
            if (weakest < 0) break;
            sweep(weakest, -1);
            is_in[weakest] = false;
        }
        Index kept = 0;
        for (Index k = 0; k < last; ++k) {
            if (is_in[k]) terms[kept++] = terms[k];
        }
        terms.resize(kept);
        return kept > 0;
    }

    // The derivatives are finite differences. Gives false unless every number is finite.
    HPCGSM_INLINE bool regress() {
        const Index last = count();
        double check = 0;
        for (Index layer = 0; layer < layers; ++layer) {
            fill(reference.points[layer]);
            for (Index k = 0; k < last; ++k) sweep(k, 1);
            row(last)[last] = std::log(row(last)[last] / reference.points[layer].variance[position]) / 2;
            for (Index k = 0; k <= last; ++k) {
                check += found[layer][k] = layer ? (row(last)[k] - found[0][k]) / reference.step : row(last)[k];
            }
        }
        return std::isfinite(check);
    }
};

HPCGSM_INLINE GroupLookaheads build_group(Builder& builder, const DayGroup& group) { return builder.build(group); }

}  // namespace

Reference::Reference(const Ordering& ordering, const std::vector<const PairCorrelation*>& correlations,
                     const double* coefficients, const double* sd, double step, LookaheadOptions options)
    : ordering(ordering), options(options), step(step), by_influence(ordering.links()) {
    for (const PairCorrelation* correlation : correlations) {
        Point point{*correlation, Buffer(ordering.sites), Buffer(ordering.links())};
        for (Index k = 0; k < ordering.sites; ++k) {
            point.variance[k] = sd[k] * sd[k];
            for (Index child = ordering.child_starts[k]; child < ordering.child_starts[k + 1]; ++child) {
                double influence = point.correlation(ordering.children[child], ordering.order[k]);
                for (Index link = ordering.starts[k]; link < ordering.starts[k + 1]; ++link) {
                    influence -= coefficients[link] * point.correlation(ordering.children[child], ordering.parents[link]);
                }
                point.influence[child] = influence;
            }
        }
        points.push_back(std::move(point));
        coefficients += ordering.links();
        sd += ordering.sites;
    }
    // On a grid many children tie. In single precision they tie exactly, and then keep their order on any processor.
    const auto size = [&](Slot child) { return static_cast<float>(std::fabs(points[0].influence[child])); };
    std::iota(by_influence.begin(), by_influence.end(), 0);
    for (Index k = 0; k < ordering.sites; ++k) {
        std::stable_sort(by_influence.begin() + ordering.child_starts[k],
                         by_influence.begin() + ordering.child_starts[k + 1],
                         [&](Slot first, Slot second) { return size(first) > size(second); });
    }
}

Lookaheads::Lookaheads(const SequentialLayout& layout, const Reference& reference)
    : layout(layout), derivatives(reference.points.size() - 1) {
    Builder builder(reference);
    for (const DayGroup& group : layout.groups) groups.push_back(vectorised<build_group>(builder, group));
}

}  // namespace hpcgsm
