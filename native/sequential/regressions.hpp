// The field as a chain of regressions. The sites are taken in a fixed order, and each is normal given its parents,
// which are some of the sites before it:
//
//     z[site] = coefficients' z[parents] + sd e,   where e is standard normal
//
// With all the earlier sites as parents this is Cholesky's factorisation. With the nearest few it is that of Vecchia
// (1988). A link is a site with one of its parents. An array by position is in the order of the sites' turns.
#pragma once

#include <cstdint>
#include <vector>

#include "sequential/correlation.hpp"

namespace hpcgsm {

using Slot = std::int32_t;

// So many days go through the sites together, one in each vector lane. A site's slots are one row of (sites, group).
constexpr Index day_group = 32;

struct Ordering {
    Index sites;
    std::vector<Index> order;     // the site at each position
    std::vector<Index> position;  // of each site
    std::vector<Index> starts;    // of each position's links, and then their number
    std::vector<Slot> parents;    // by link, the nearest first
    // The same links, by the position of the parent.
    std::vector<Index> child_starts;
    std::vector<Slot> children;
    std::vector<Slot> child_links;

    Ordering(std::vector<Index> order, std::vector<Index> starts, std::vector<Slot> parents);

    Index links() const { return parents.size(); }
};

// Finds the coefficients and the standard deviations of the positions from `first` up to `end`, by one small
// factorisation for each. The arrays hold only theirs. Gives false if a matrix is not positive definite.
bool regress_on_parents(const Ordering& ordering, const PairCorrelation& correlation, Index first, Index end,
                        double* coefficients, double* sd);

// This is what the day kernels read. Each array has one layer of values, and then one of derivatives for each of the
// field's parameters, with log ratio last. The ordering must outlive it.
struct Regressions {
    const Ordering& ordering;
    Index derivatives;
    SingleBuffer coefficients;        // (1 + derivatives, links)
    SingleBuffer child_coefficients;  // (links), in the order of `children`
    SingleBuffer sd;                  // (positions)
    Buffer log_sd;                    // (1 + derivatives, positions)

    Regressions(const Ordering& ordering, Index derivatives, const double* coefficients, const double* log_sd);
};

}  // namespace hpcgsm
