// A tile is some days at one value of the parameters: all that the dense kernels read and no latent changes.
// The bases are (sites) and the excesses (days, most exceedances).
#pragma once

#include "days/interface.hpp"
#include "dense/conditioning.hpp"
#include "dense/mixing.hpp"

namespace hpcgsm {

struct DenseDay {
    const Pattern& exceeding;
    const InvertedBlock& block;
    const Flag* censored;  // by site
    const double* excess;  // by exceedance
};

// On the scale of X, a censored value lies below its site's base, and an exceedance is the base plus its excess.
// The layout, covariance and mixing must outlive the tile.
struct DenseTile {
    const DenseLayout& layout;
    const DenseCovariance& covariance;
    const DenseMixing& mixing;
    Conditioning conditioning;
    BothPrecisions base;
    Buffer excess;  // (days, most exceedances)

    DenseTile(const DenseLayout& layout, const DenseCovariance& covariance, const DenseMixing& mixing,
              const double* bases, const double* excesses)
        : layout(layout), covariance(covariance), mixing(mixing), conditioning(layout, covariance),
          base(padded_rows<double>(bases, 1, layout.sites, covariance.stride)),
          excess(excesses, excesses + layout.days * layout.most_exceedances) {}

    Index parameters() const { return covariance.parameters; }

    // `sum` is V, by site.
    template <class T>
    HPCGSM_INLINE void score(const DenseDay& day, const T* effect, const T* sum, Scores<T>& at_sites,
                             ExceedanceScores& above) const {
        const T location = mixing.has_location() ? effect[mixing.scales] : 0;
        mixing.score(sum, base.in<T>(), location, mixing.power.in<T>(), covariance.stride, at_sites);
        mixing.score_exceedances(day.exceeding, base.in<double>(), day.excess, location, at_sites, above);
    }

    HPCGSM_INLINE DenseDay day(Index index) const {
        const Index pattern = layout.pattern_of_day[index];
        return {layout.patterns[pattern], conditioning.blocks[pattern],
                layout.censored.data() + index * covariance.stride, excess.data() + index * layout.most_exceedances};
    }
};

void evaluate_days(const DenseTile& tile, const DensityInput& input, const DensityOutput& output);
void integrate_days(const DenseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output);

}  // namespace hpcgsm
