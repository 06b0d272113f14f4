// A tile is some days at one value of the parameters: all that the sequential kernels read and no latent changes.
// The bases are (sites) and the excesses (days, most exceedances). They mean what they do in dense/tile.hpp.
#pragma once

#include "days/interface.hpp"
#include "days/mixing.hpp"
#include "sequential/lookahead.hpp"

namespace hpcgsm {

// The look-aheads, regressions and mixing must outlive the tile.
struct SequentialTile {
    const Lookaheads& lookaheads;
    const SequentialLayout& layout;
    const Regressions& regressions;
    const Mixing& mixing;
    Buffer base;
    Buffer excess;
    // For each of the regressions' derivatives: how far the look-aheads follow that parameter from the reference, and
    // the derivative of that distance in the parameter.
    SingleBuffer offsets;
    SingleBuffer offset_slopes;

    // `followed` is (2, derivatives), and has the offsets and their slopes.
    SequentialTile(const Lookaheads& lookaheads, const Regressions& regressions, const Mixing& mixing,
                   const double* followed, const double* bases, const double* excesses)
        : lookaheads(lookaheads), layout(lookaheads.layout), regressions(regressions), mixing(mixing),
          base(bases, bases + layout.sites), excess(excesses, excesses + layout.days * layout.most_exceedances),
          offsets(followed, followed + regressions.derivatives),
          offset_slopes(followed + regressions.derivatives, followed + 2 * regressions.derivatives) {}

    Index parameters() const { return regressions.derivatives - 1; }
};

void evaluate_days(const SequentialTile& tile, const DensityInput& input, const DensityOutput& output);
// Gives Z as (days, sites): the scores of the exceedances, and the draws at the other sites.
void draw_days(const SequentialTile& tile, Rows<const double> field_noise, Rows<const double> effects, Rows<double> z);
void integrate_days(const SequentialTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output);

}  // namespace hpcgsm
