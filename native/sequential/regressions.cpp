#include "sequential/regressions.hpp"

#include <numeric>
#include <stdexcept>

namespace hpcgsm {
namespace {

// This factorises the matrices of `lanes` sites at once, by Cholesky's method. A site with fewer parents than the most
// has independent ones in their place, and the site itself is the last row.
class Batch {
  public:
    Batch(const Ordering& ordering, const PairCorrelation& correlation, Index most)
        : ordering(ordering), correlation(correlation), most(most), entries((most + 1) * (most + 1) * lanes) {}

    HPCGSM_INLINE bool regress(Index first, Index count, double* coefficients, double* sd) {
        for (Index lane = 0; lane < lanes; ++lane) fill(first + std::min(lane, count - 1), lane);
        factorise();
        substitute_back();
        bool is_sound = true;
        for (Index lane = 0; lane < count; ++lane) {
            for (Index j = 0; j < ordering.starts[first + lane + 1] - ordering.starts[first + lane]; ++j) {
                *coefficients++ = at(most, j)[lane];
            }
            sd[lane] = 1 / at(most, most)[lane];
            is_sound &= sd[lane] > 0;
        }
        return is_sound;
    }

  private:
    const Ordering& ordering;
    const PairCorrelation& correlation;
    const Index most;
    Buffer entries;  // (most + 1, most + 1, lanes), of which the lower triangle is used

    HPCGSM_INLINE double* at(Index row, Index column) { return entries.data() + (row * (most + 1) + column) * lanes; }

    HPCGSM_INLINE void fill(Index position, Index lane) {
        const Slot* parents = ordering.parents.data() + ordering.starts[position];
        const Index count = ordering.starts[position + 1] - ordering.starts[position];
        for (Index i = 0; i <= most; ++i) {
            const Index site = i < count ? parents[i] : ordering.order[position];
            const Index known = i < count || i == most ? std::min(i, count) : 0;
            for (Index j = 0; j < known; ++j) at(i, j)[lane] = correlation(site, parents[j]);
            for (Index j = known; j <= i; ++j) at(i, j)[lane] = j == i;
        }
    }

    // It leaves the reciprocals on the diagonal.
    HPCGSM_INLINE void factorise() {
        for (Index j = 0; j <= most; ++j) {
            for (Index i = j; i <= most; ++i) {
                double rest[lanes];
                std::copy_n(at(i, j), lanes, rest);
                const double* own = at(i, 0);
                const double* other = at(j, 0);
                for (Index k = 0; k < j; ++k) {
#pragma omp simd
                    for (Index lane = 0; lane < lanes; ++lane) {
                        rest[lane] -= own[k * lanes + lane] * other[k * lanes + lane];
                    }
                }
                double* target = at(i, j);
                const double* pivot = at(j, j);
                if (i == j) {
                    for (Index lane = 0; lane < lanes; ++lane) target[lane] = 1 / std::sqrt(rest[lane]);
                } else {
                    for (Index lane = 0; lane < lanes; ++lane) target[lane] = rest[lane] * pivot[lane];
                }
            }
        }
    }

    HPCGSM_INLINE void substitute_back() {
        for (Index i = most - 1; i >= 0; --i) {
            double found[lanes];
            for (Index lane = 0; lane < lanes; ++lane) found[lane] = at(most, i)[lane] *= at(i, i)[lane];
            for (Index j = 0; j < i; ++j) {
                double* target = at(most, j);
                const double* factor = at(i, j);
#pragma omp simd
                for (Index lane = 0; lane < lanes; ++lane) target[lane] -= found[lane] * factor[lane];
            }
        }
    }
};

HPCGSM_INLINE bool regress_all(Batch& batch, const Index* starts, Index first, Index end, double* coefficients,
                               double* sd) {
    bool is_sound = true;
    for (Index next = first; is_sound && next < end; next += lanes) {
        is_sound = batch.regress(next, std::min(lanes, end - next), coefficients + starts[next] - starts[first],
                                 sd + next - first);
    }
    return is_sound;
}

}  // namespace

Ordering::Ordering(std::vector<Index> given_order, std::vector<Index> given_starts, std::vector<Slot> given_parents)
    : sites(given_order.size()), order(std::move(given_order)), position(sites, -1), starts(std::move(given_starts)),
      parents(std::move(given_parents)), child_starts(sites + 1), children(links()), child_links(links()) {
    for (Index k = 0; k < sites; ++k) {
        for (Index link = starts[k]; link < starts[k + 1]; ++link) {
            if (position[parents[link]] < 0) throw std::invalid_argument("a parent must come before its child");
            ++child_starts[position[parents[link]] + 1];
        }
        if (position[order[k]] >= 0) throw std::invalid_argument("a site must come once in the order");
        position[order[k]] = k;
    }
    std::partial_sum(child_starts.begin(), child_starts.end(), child_starts.begin());
    std::vector<Index> next = child_starts;
    for (Index k = 0; k < sites; ++k) {
        for (Index link = starts[k]; link < starts[k + 1]; ++link) {
            const Index place = next[position[parents[link]]]++;
            children[place] = order[k];
            child_links[place] = link;
        }
    }
}

bool regress_on_parents(const Ordering& ordering, const PairCorrelation& correlation, Index first, Index end,
                        double* coefficients, double* sd) {
    Index most = 0;
    for (Index k = 0; k < ordering.sites; ++k) most = std::max(most, ordering.starts[k + 1] - ordering.starts[k]);
    Batch batch(ordering, correlation, most);
    return vectorised<regress_all>(batch, ordering.starts.data(), first, end, coefficients, sd);
}

Regressions::Regressions(const Ordering& ordering, Index derivatives, const double* given, const double* logarithms)
    : ordering(ordering), derivatives(derivatives), coefficients(given, given + (1 + derivatives) * ordering.links()),
      child_coefficients(ordering.links()), sd(ordering.sites),
      log_sd(logarithms, logarithms + (1 + derivatives) * ordering.sites) {
    for (Index link = 0; link < ordering.links(); ++link) {
        child_coefficients[link] = coefficients[ordering.child_links[link]];
    }
    for (Index k = 0; k < ordering.sites; ++k) log_sd[k] = std::log(static_cast<double>(sd[k] = std::exp(log_sd[k])));
}

}  // namespace hpcgsm
