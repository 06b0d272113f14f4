// A tile of days at one value of the parameters: all that the day kernels read and no latent changes.
#pragma once

#include "conditioning.hpp"
#include "mixing.hpp"

namespace hpcgsm {

struct Day {
    const Pattern& exceeding;
    const InvertedBlock& block;
    const Flag* censored;  // by site
    const double* excess;  // by exceedance
};

// On the scale of X, a censored value lies below its site's base, and an exceedance is the base plus its excess.
// The layout, covariance and mixing must outlive the tile.
struct Tile {
    const Layout& layout;
    const Covariance& covariance;
    const Mixing& mixing;
    Conditioning conditioning;
    BothPrecisions base;
    Buffer excess;  // (days, most exceedances)

    Tile(const Layout& layout, const Covariance& covariance, const Mixing& mixing, const double* bases,
         const double* excesses)
        : layout(layout), covariance(covariance), mixing(mixing), conditioning(layout, covariance),
          base(padded_rows<double>(bases, 1, layout.sites, covariance.stride)),
          excess(excesses, excesses + layout.days * layout.most_exceedances) {}

    template <class T>
    HPCGSM_INLINE void score(const Day& day, const T* effect, SiteScores<T>& at_sites, ExceedanceScores& above) const {
        mixing.score_sites(effect, base.in<T>(), at_sites);
        const auto x = [&](Index j) { return base.in<double>()[day.exceeding[j]] + day.excess[j]; };
        mixing.score_exceedances(day.exceeding, x, at_sites, above);
    }

    HPCGSM_INLINE Day day(Index index) const {
        const Index pattern = layout.pattern_of_day[index];
        return {layout.patterns[pattern], conditioning.blocks[pattern],
                layout.censored.data() + index * covariance.stride, excess.data() + index * layout.most_exceedances};
    }
};

}  // namespace hpcgsm
