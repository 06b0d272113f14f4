// A site's regression knows only the sites before it, so a draw from it can contradict an exceedance that comes later.
// A look-ahead is one day's correction of one site's regression for the later exceedances near it. With m the
// regression's mean, the site is drawn with
//
//     mean = m + weights' (m, some parents, those exceedances),   standard deviation = narrowing * sd
//
// The weights and log narrowing are found at reference values of the field's parameters, and follow those to first
// order. They only steer the draws, so the likelihood's mean over the latents is the same whatever they are.
#pragma once

#include "sequential/layout.hpp"

namespace hpcgsm {

struct LookaheadOptions {
    Index parents;       // the nearest so many are tried
    Index exceedances;   // and so many of the most influential
    double least_gain;   // a term stays if it explains this share of the variance
};

// The field at the reference, and then after a small step in each of its parameters.
class Reference {
  public:
    struct Point {
        const PairCorrelation& correlation;
        Buffer variance;   // (positions): of a site given its parents
        Buffer influence;  // (links), in the order of `children`: the covariance of a child with its parent's residual
    };

    const Ordering& ordering;
    const LookaheadOptions options;
    std::vector<Point> points;
    const double step;
    std::vector<Slot> by_influence;  // each position's places among `children`, the most influential first

    // The coefficients are (points, links) and the standard deviations (points, positions). The ordering and the
    // correlations must outlive this.
    Reference(const Ordering& ordering, const std::vector<const PairCorrelation*>& correlations,
              const double* coefficients, const double* sd, double step, LookaheadOptions options);
};

constexpr Index terms_at_once = 4;  // each look-ahead's terms are padded to a multiple of this

// The slots of one more site, after the last, stand for m.
struct GroupLookaheads {
    std::vector<Slot> starts;  // (positions + 1), among the look-aheads
    std::vector<std::uint8_t> lanes;
    SingleBuffer log_narrowing;     // (layers, look-aheads)
    std::vector<Slot> term_starts;  // (positions + 1)
    std::vector<Slot> slots;        // (terms)
    SingleBuffer weights;           // (layers, terms)
};

// The layers are the values, and then their derivatives. The layout must outlive this.
struct Lookaheads {
    const SequentialLayout& layout;
    Index derivatives;
    std::vector<GroupLookaheads> groups;

    Lookaheads(const SequentialLayout& layout, const Reference& reference);
};

}  // namespace hpcgsm
