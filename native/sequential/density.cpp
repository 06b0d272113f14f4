// This kernel finds the days' log-likelihood by sequential algebra, with its gradient in all that depends on the
// parameters. sequential/pass.hpp has the formulas, and days/interface.hpp the shapes of the input and the output.
#include <bitset>

#include "sequential/pass.hpp"
#include "sequential/scoring.hpp"

namespace hpcgsm {
namespace {

constexpr double largest_single = 1e15;  // a level over the square of an effect must not leave single precision's range

using LaneFlags = std::bitset<day_group>;

template <class T>
class Evaluator {
  public:
    Evaluator(const SequentialTile& tile, const DensityInput& input, const DensityOutput& output)
        : tile(tile), input(input), output(output), scoring(tile), pass(tile) {}

    HPCGSM_INLINE void draw(Index number, Rows<double> z) { to_rows(pass.z.data(), go_forward(number), sites, z); }

    // It writes the days that are wanted.
    HPCGSM_INLINE void evaluate(Index number, const LaneFlags& wanted) {
        const DayGroup& group = go_forward(number);
        if (is_probe) {
            to_lanes(input.probe_field_noise, group, sites, probe.data());
            to_lanes(input.probe_site_noise, group, sites, probe.data() + pass.slots);
        }
        pass.go_back(is_probe ? probe.data() : nullptr, is_probe ? probe.data() + pass.slots : nullptr);
        scoring.pullback(group, pass.d_score.data(), is_probe ? 0 : 1);
        if (mixing.by_odds) {
            float* d_power = scoring.log_sum.data();
            const float* d_level = pass.d_score.data();
            const Index length = whole_vectors(pass.slots);
#pragma omp simd
            for (Index i = 0; i < length; ++i) d_power[i] *= -d_level[i];
        }
        if (static_cast<Index>(wanted.count()) == group.days) return write(group, 0, group.days);
        for (Index lane = 0; lane < group.days; ++lane) {
            if (wanted[lane]) write(group, lane, 1);
        }
    }

  private:
    const SequentialTile& tile;
    const DensityInput& input;
    const DensityOutput& output;
    const Mixing& mixing = tile.mixing;
    const Index sites = tile.layout.sites;
    const bool is_probe = input.probe_site_noise.data;
    Scoring<T, true> scoring;
    SequentialPass<true> pass;
    SingleBuffer probe = SingleBuffer(2 * is_probe * pass.slots);

    HPCGSM_INLINE const DayGroup& go_forward(Index number) {
        const DayGroup& group = tile.layout.groups[number];
        to_lanes(input.field_noise, group, sites, pass.field_noise.data());
        to_lanes(input.effects, group, mixing.effects, scoring.effect.data(), T{1});
        scoring.score(group, pass.z.data());
        pass.turn_to(number);
        pass.go_forward();
        return group;
    }

    HPCGSM_INLINE void write(const DayGroup& group, Index first, Index count) {
        const DayGroup part{group.first + first, count, {}, {}, {}, {}};
        const Index derivatives = tile.regressions.derivatives;
        const float* d_level = pass.d_score.data();
        for (Index lane = first; lane < first + count; ++lane) {
            output.value[group.first + lane] = pass.value[lane] + scoring.log_jacobian[lane];
            output.d_parameters[group.first + lane][derivatives] = scoring.d_beta[lane];
        }
        to_rows(pass.d_parameters[0] + first, part, derivatives, output.d_parameters);
        to_rows(scoring.d_effect.data() + first, part, output.d_effects.width, output.d_effects);
        to_rows(d_level + first, part, sites, output.d_base);
        to_rows(scoring.log_sum.data() + mixing.by_odds * first, part, output.d_power.width, output.d_power);
        std::fill_n(output.d_excess[part.first], count * output.d_excess.width, 0.0);
        for (std::size_t e = 0; e < group.slots.size(); ++e) {
            const Index lane = group.slots[e] & (day_group - 1);
            if (lane < first || lane >= first + count) continue;
            output.d_excess.data[group.excesses[e]] = d_level[group.slots[e]];
        }
    }
};

template <class T>
HPCGSM_INLINE void evaluate_group(Evaluator<T>& evaluator, Index number, const LaneFlags& wanted) {
    evaluator.evaluate(number, wanted);
}

HPCGSM_INLINE void draw_group(Evaluator<double>& evaluator, Index number, Rows<double> z) { evaluator.draw(number, z); }

bool suits_single(const double* numbers, Index count) {
    return std::none_of(numbers, numbers + count, [](double own) { return std::fabs(own) > largest_single; });
}

}  // namespace

// The rare day with a huge level or effect is scored in double precision. No day's result depends on another's.
void evaluate_days(const SequentialTile& tile, const DensityInput& input, const DensityOutput& output) {
    Evaluator<float> in_single(tile, input, output);
    std::optional<Evaluator<double>> in_double;
    const Index width = tile.layout.most_exceedances;
    const bool has_small_bases = suits_single(tile.base.data(), tile.layout.sites);
    for (Index number = 0; number < static_cast<Index>(tile.layout.groups.size()); ++number) {
        const DayGroup& group = tile.layout.groups[number];
        LaneFlags small, huge;
        for (Index lane = 0; lane < group.days; ++lane) {
            const Index day = group.first + lane;
            small[lane] = has_small_bases && suits_single(tile.excess.data() + day * width, width) &&
                          suits_single(input.effects[day], input.effects.width);
            huge[lane] = !small[lane];
        }
        if (small.any()) vectorised<evaluate_group<float>>(in_single, number, small);
        if (huge.any() && !in_double) in_double.emplace(tile, input, output);
        if (huge.any()) vectorised<evaluate_group<double>>(*in_double, number, huge);
    }
}

void draw_days(const SequentialTile& tile, Rows<const double> field_noise, Rows<const double> effects, Rows<double> z) {
    const DensityInput input{field_noise, {}, effects, {}, {}};
    const DensityOutput unused{};
    Evaluator<double> evaluator(tile, input, unused);
    for (Index number = 0; number < static_cast<Index>(tile.layout.groups.size()); ++number) {
        vectorised<draw_group>(evaluator, number, z);
    }
}

}  // namespace hpcgsm
