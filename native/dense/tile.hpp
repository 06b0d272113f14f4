// A tile of days at one value of the parameters: all that the dense day kernels read and no latent changes.
#pragma once

#include "days/interface.hpp"
#include "dense/conditioning.hpp"
#include "dense/mixing.hpp"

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
    const DenseMixing& mixing;
    Conditioning conditioning;
    BothPrecisions base;
    Buffer excess;  // (days, most exceedances)

    Tile(const Layout& layout, const Covariance& covariance, const DenseMixing& mixing, const double* bases,
         const double* excesses)
        : layout(layout), covariance(covariance), mixing(mixing), conditioning(layout, covariance),
          base(padded_rows<double>(bases, 1, layout.sites, covariance.stride)),
          excess(excesses, excesses + layout.days * layout.most_exceedances) {}

    Index slopes() const { return covariance.slopes; }

    // `sum` is V, by site.
    template <class T>
    HPCGSM_INLINE void score(const Day& day, const T* effect, const T* sum, Scores<T>& at_sites,
                             ExceedanceScores& above) const {
        const T location = mixing.has_location() ? effect[mixing.scales] : 0;
        mixing.score(sum, base.in<T>(), location, mixing.power.in<T>(), covariance.stride, at_sites);
        mixing.score_exceedances(day.exceeding, base.in<double>(), day.excess, location, at_sites, above);
    }

    HPCGSM_INLINE Day day(Index index) const {
        const Index pattern = layout.pattern_of_day[index];
        return {layout.patterns[pattern], conditioning.blocks[pattern],
                layout.censored.data() + index * covariance.stride, excess.data() + index * layout.most_exceedances};
    }
};

void evaluate_days(const Tile& tile, const DensityInput& input, const DensityOutput& output);
void travel_days(const Tile& tile, const TrajectoryInput& input, const TrajectoryOutput& output);

}  // namespace hpcgsm
