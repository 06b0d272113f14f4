// These are the two sources of the sites' curves, where V = sum_k B_k^(1 / gamma) P_k. One solves each site at the
// given parameters. The other interpolates in gamma, for beta = 0 and a fixed basis. Both keep what they have built,
// but what they give depends only on the parameters, the site and the band.
#pragma once

#include <map>
#include <stdexcept>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "laws/site_curves.hpp"

namespace hpcgsm {

// The logarithms of the basis weights B, site by site.
struct LogBasis {
    std::vector<Index> starts;
    std::vector<double> values;

    Index sites() const { return starts.size() - 1; }
};

// The rules for V at one gamma.
class RulesAtGamma {
  public:
    explicit RulesAtGamma(double gamma) : gamma(gamma) {}

    SumRule operator()(const LogBasis& basis, Index site) {
        std::vector<double> log_weights(basis.values.begin() + basis.starts[site],
                                        basis.values.begin() + basis.starts[site + 1]);
        for (double& own : log_weights) own /= gamma;
        const Index count = log_weights.size(), capacity = ParetoSum::capacity_for(count);
        const ParetoSum& sum = sums.try_emplace(capacity, gamma, capacity).first->second;
        return vectorised<rule_of_sum>(sum, log_weights.data(), count);
    }

  private:
    double gamma;
    std::map<Index, ParetoSum> sums;
};

// Its derivatives are forward differences in gamma, in beta, and along a change of the basis if it is given one.
class SolvedSource {
  public:
    SolvedSource(LogBasis basis, double gamma, double beta, bool has_derivatives, const std::vector<double>& change)
        : parameters(has_derivatives ? 2 + !change.empty() : 0), basis(basis), moved_basis(std::move(basis)),
          gamma(gamma), beta(beta), rules(gamma), moved_rules(gamma * (1 + step)) {
        for (Index site = 0; !change.empty() && site < moved_basis.sites(); ++site) {
            const Index first = moved_basis.starts[site], end = moved_basis.starts[site + 1];
            // A knot at the edge of its reach changes fastest. Its weight is small, so it can bear a longer step.
            double largest = 1e-100;
            for (Index pair = first; pair < end; ++pair) {
                const double root = std::exp(moved_basis.values[pair] / (2 * gamma));
                largest = std::max(largest, std::fabs(change[pair]) * std::max(root, 1e-3));
            }
            basis_steps.push_back(step * gamma / largest);
            for (Index pair = first; pair < end; ++pair) moved_basis.values[pair] += basis_steps[site] * change[pair];
        }
    }

    const Index parameters;

    void operator()(Index site, int band, std::vector<CurvePiece>& pieces) {
        const double reach = bands[band].high();
        const SumRule rule = rules(basis, site);
        const Index count = 1 + parameters;
        std::vector<BlendedLaw> laws{{rule, beta, reach}};
        std::vector<double> weights(count * count);
        const auto add = [&](const SumRule& own, double own_beta, double difference) {
            weights[laws.size() * (count + 1)] = 1 / difference;
            laws.emplace_back(own, own_beta, reach);
        };
        if (parameters > 0) add(moved_rules(basis, site), beta, gamma * step);
        if (parameters > 1) add(rule, beta + step * beta_scale(), step * beta_scale());
        if (parameters > 2) add(rules(moved_basis, site), beta, basis_steps[site]);
        const Patch patch = fit_patch(laws, bands[band], [](const PieceValues&) { return true; });
        append_pieces(patch, weights.data(), count, count, pieces);
    }

  private:
    static constexpr double step = 1e-6;

    LogBasis basis;
    LogBasis moved_basis;
    std::vector<double> basis_steps;  // by site
    double gamma;
    double beta;
    RulesAtGamma rules;
    RulesAtGamma moved_rules;

    double beta_scale() const { return 0.1 + beta; }
};

// It interpolates in log gamma over fixed intervals. Where one is too wide for a site and a band, its halves are used.
class GammaTables {
  public:
    // Beyond `most_bytes`, the intervals that have gone unused for longest are dropped.
    GammaTables(LogBasis basis, std::size_t most_bytes) : basis(std::move(basis)), most_bytes(most_bytes) {}

    Index sites() const { return basis.sites(); }
    std::size_t bytes() const { return held; }

    void append(double gamma, Index site, int band, std::vector<CurvePiece>& pieces) {
        for (int depth = 0;; ++depth) {
            Interval& interval = interval_at(gamma, depth);
            const Patch& patch = patch_of(interval, depth, site, band);
            if (patch.pieces() > 0) return append_pieces(patch, interval.weights, 2, terms, pieces);
        }
    }

    // Builds some sites' patches of the usual band for other processes to adopt, but for those that were adopted here.
    // Each is its depth, its site, the number of its edges, the edges and then the curves.
    std::vector<double> portion(double gamma, Index first, Index end) {
        std::vector<double> numbers;
        for (Index site = first; site < end; ++site) {
            for (int depth = 0;; ++depth) {
                Interval& interval = interval_at(gamma, depth);
                const Patch& patch = patch_of(interval, depth, site, usual_band);
                if (!interval.adopted.count(site)) {
                    numbers.insert(numbers.end(), {1.0 * depth, 1.0 * site, 1.0 * patch.edges.size()});
                    numbers.insert(numbers.end(), patch.edges.begin(), patch.edges.end());
                    for (const CurveRow& row : patch.curves) numbers.insert(numbers.end(), row.begin(), row.end());
                }
                if (patch.pieces() > 0) break;
            }
        }
        return numbers;
    }

    void adopt(double gamma, const double* next, const double* end) {
        const auto take = [&](double count) {
            if (!(count >= 0 && count <= end - next)) throw std::invalid_argument("a portion is cut short");
            return std::exchange(next, next + static_cast<Index>(count));
        };
        while (next < end) {
            const double* head = take(3);
            if (!(head[0] >= 0 && head[0] <= deepest && head[1] >= 0 && head[1] < sites())) {
                throw std::invalid_argument("a portion is not of these tables");
            }
            const double* edges = take(head[2]);
            Patch patch{{edges, next}, {}};
            patch.curves.resize(std::max<Index>(patch.pieces(), 0) * terms);
            for (CurveRow& row : patch.curves) std::copy_n(take(curve_terms), curve_terms, row.begin());
            Interval& interval = interval_at(gamma, head[0]);
            const auto [entry, is_new] = interval.patches.try_emplace(head[1] * band_count + usual_band, patch);
            interval.adopted.insert(head[1]);
            if (is_new) count(interval, entry->second);
        }
    }

  private:
    static constexpr int terms = 12;
    static constexpr int deepest = 4;
    static constexpr int usual_band = 1;
    static constexpr double widest = 0.5;
    static constexpr double leeway = 10;  // of the tolerance in gamma over that in u, which must serve a density too
    static constexpr std::size_t patch_overhead = 200;  // in bytes, roughly
    static constexpr std::size_t rules_overhead = 1 << 20;

    struct Interval {
        std::vector<RulesAtGamma> rules;
        std::unordered_map<Index, Patch> patches;  // one without pieces stands for the interval's halves
        std::size_t bytes = 0;
        std::unordered_set<Index> adopted;         // these sites' patches are known to the other processes too
        std::uint64_t last_use = 0;
        double gamma = 0;  // the latest, to which the weights belong
        double weights[2 * terms];
    };

    LogBasis basis;
    std::size_t most_bytes;
    std::size_t held = 0;
    std::uint64_t uses = 0;
    std::map<std::pair<int, Index>, Interval> intervals;

    Interval& interval_at(double gamma, int depth) {
        const auto& chebyshev = Chebyshev<terms>::get();
        const double width = widest / (1 << depth), position = std::log(gamma) / width;
        const Index index = static_cast<Index>(std::floor(position));
        Interval& interval = intervals[{depth, index}];
        for (int j = interval.rules.size(); j < terms; ++j) {
            interval.rules.emplace_back(std::exp((index + (1 + chebyshev.points[j]) / 2) * width));
        }
        if (interval.gamma != gamma) {
            const auto [value, slope] = chebyshev.weights(2 * (position - index) - 1);
            for (int j = 0; j < terms; ++j) {
                interval.weights[j] = value[j];
                interval.weights[terms + j] = slope[j] * 2 / (width * gamma);
            }
            interval.gamma = gamma;
        }
        interval.last_use = ++uses;
        return interval;
    }

    const Patch& patch_of(Interval& interval, int depth, Index site, int band) {
        const auto [entry, is_new] = interval.patches.try_emplace(site * band_count + band);
        if (is_new) count(interval, entry->second = build(interval, site, bands[band], depth == deepest));
        return entry->second;
    }

    Patch build(Interval& interval, Index site, const Band& band, bool is_deepest) const {
        std::vector<BlendedLaw> laws;
        for (RulesAtGamma& rules : interval.rules) laws.emplace_back(rules(basis, site), 0.0, band.high());
        return fit_patch(laws, band, [&](const PieceValues& found) {
            for (int j = 0; j < curve_terms && !is_deepest; ++j) {
                Chebyshev<terms>::Row y;
                double steepest = 0;
                for (int law = 0; law < terms; ++law) {
                    y[law] = found.y[law][j];
                    steepest = std::max(steepest, found.slope[law][j]);
                }
                if (Chebyshev<terms>::get().error(y) * steepest > leeway * band.tolerance) return false;
            }
            return true;
        });
    }

    // The interval that grows is the latest used, so it is never the one dropped.
    void count(Interval& interval, const Patch& patch) {
        const std::size_t overhead = patch_overhead + (interval.bytes ? 0 : rules_overhead);
        const std::size_t bytes = overhead + patch.curves.size() * sizeof(CurveRow);
        interval.bytes += bytes;
        held += bytes;
        while (held > most_bytes && intervals.size() > 1) {
            const auto oldest = std::min_element(intervals.begin(), intervals.end(), [](auto& first, auto& second) {
                return first.second.last_use < second.second.last_use;
            });
            held -= oldest->second.bytes;
            intervals.erase(oldest);
        }
    }
};

}  // namespace hpcgsm
