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
    Buffer base;
    SingleBuffer single_base;
    Buffer excess;  // (days, most exceedances)

    Tile(const Layout& layout, const Covariance& covariance, const Mixing& mixing, const double* bases,
         const double* excesses)
        : layout(layout), covariance(covariance), mixing(mixing), conditioning(layout, covariance),
          base(padded_rows<double>(bases, 1, layout.sites, covariance.stride)), single_base(base.begin(), base.end()),
          excess(excesses, excesses + layout.days * layout.most_exceedances) {}

    HPCGSM_INLINE Day day(Index index) const {
        const Index pattern = layout.pattern_of_day[index];
        return {layout.patterns[pattern], conditioning.blocks[pattern],
                layout.censored.data() + index * covariance.stride, excess.data() + index * layout.most_exceedances};
    }
};

}  // namespace hpcgsm
