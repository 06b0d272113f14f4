// The days' trajectories by sparse algebra: kicks by the likelihood, and the prior's rotation. The days go in step,
// and one that has taken its number stands still.
#include "sparse/pass.hpp"

namespace hpcgsm {
namespace {

HPCGSM_INLINE float capped(float kick) {
    constexpr float most = hardest_kick;
    return kick > most ? most : kick < -most ? -most : kick;
}

// What one step does to each lane. Its kick is `share` of a capped whole one. The rotation is made of three shears,
// which keep the volume however their factors are rounded.
struct LaneSteps {
    float size[day_lanes] = {};
    float share[day_lanes] = {};
    float tangent[day_lanes] = {};  // of half the angle
    float sine[day_lanes] = {};

    template <class T>
    HPCGSM_INLINE void advance(Index lane, float force, T& place, T& rate) const {
        const T kicked = rate + share[lane] * capped(size[lane] * force) - tangent[lane] * place;
        place += sine[lane] * kicked;
        rate = kicked - tangent[lane] * place;
    }
};

class Trajectory {
  public:
    Trajectory(const SparseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output)
        : tile(tile), layout(tile.layout), mixing(tile.mixing), input(input), output(output), pass(tile) {
        const auto momentum_from = [&](Index column) {
            return Rows<const float>{input.momentum.data + column, input.momentum.width};
        };
        tile.to_mesh(input.white, pass.white.data());
        tile.to_mesh(input.momentum, white_rate.data());
        tile.to_list(input.noise, pass.noise.data());
        tile.to_list(momentum_from(layout.field_width), noise_rate.data());
        tile.to_effects(input.latent, latent.data());
        tile.to_effects(momentum_from(layout.field_width + layout.noise_width), latent_rate.data());
    }

    HPCGSM_INLINE void travel() {
        const Index most = std::max<Index>(*std::max_element(input.steps, input.steps + layout.days), 1);
        for (Index done = 0; done <= most; ++done) {
            find_forces();
            advance(done);
        }
    }

    void write() const {
        for (Index day = 0; day < layout.days; ++day) {
            Rotation whole = {1, 0};
            for (Index done = 0; done < steps_of(day); ++done) whole = whole.then(Rotation::of_step(input.step[day]));
            const float* old_rate = input.momentum[day] + layout.field_width;
            float* rate = output.momentum[day] + layout.field_width;
            for (Index j = 0; j < layout.noise_width; ++j) {  // those past the day's exceedances keep this
                output.noise[day][j] = whole.cosine * input.noise[day][j] + whole.sine * old_rate[j];
                rate[j] = whole.cosine * old_rate[j] - whole.sine * input.noise[day][j];
            }
            for (Index e = layout.starts[day]; e < layout.starts[day + 1]; ++e) {
                output.noise[day][layout.columns[e]] = pass.noise[e];
                rate[layout.columns[e]] = noise_rate[e];
            }
            for (Index k = 0; k < mixing.effects; ++k) {
                output.latent[day][k] = latent[k * day_lanes + day];
                rate[layout.noise_width + k] = latent_rate[k * day_lanes + day];
            }
        }
        for (Index vertex = 0; vertex < layout.field_width; ++vertex) {
            const Place place = tile.covariance.latent_places[vertex];
            for (Index day = 0; day < layout.days; ++day) {
                output.white[day][place] = pass.white[vertex * day_lanes + day];
                output.momentum[day][place] = white_rate[vertex * day_lanes + day];
            }
        }
        for (Index day = 0; day < layout.days; ++day) {
            output.energy_change[day] = gain(input.white, output.white, day) + gain(input.noise, output.noise, day) +
                                        gain(input.latent, output.latent, day) +
                                        gain(input.momentum, output.momentum, day);
        }
    }

  private:
    const SparseTile& tile;
    const SparseLayout& layout;
    const Mixing& mixing;
    const TrajectoryInput& input;
    const TrajectoryOutput& output;
    SparsePass<float> pass;
    SingleBuffer white_rate = SingleBuffer(pass.mesh_length);
    SingleBuffer noise_rate = SingleBuffer(pass.listed);
    Buffer latent = Buffer(mixing.effects * day_lanes);
    Buffer latent_rate = Buffer(latent.size());
    SingleBuffer effect_slope = SingleBuffer(latent.size());

    Index steps_of(Index day) const { return std::max<Index>(input.steps[day], 1); }

    template <class T>
    static double gain(Rows<const T> before, Rows<T> after, Index day) {
        double sum = 0;
        for (Index i = 0; i < before.width; ++i) {
            sum += (double{after[day][i]} - before[day][i]) * (double{after[day][i]} + before[day][i]);
        }
        return sum / 2;
    }

    HPCGSM_INLINE void find_forces() {
        const Index scales = mixing.scales * day_lanes;
        mixing.scale_curve.evaluate(latent.data(), scales, pass.effect.data(), effect_slope.data());
        if (mixing.location_curve) {
            mixing.location_curve->evaluate(latent.data() + scales, day_lanes, pass.effect.data() + scales,
                                            effect_slope.data() + scales);
        }
        pass.condition();
        const float inverse_sd = 1 / pass.sd;
        for (Index first = 0; first < layout.sites; first += pass.band) {
            const Index count = pass.score_band(first);
            const Index length = count * day_lanes;
            const float* t = pass.gap.data();
            float pull[pass.band_slots];
            convert(layout.censored.data() + first * day_lanes, length, pull);
#pragma omp simd
            for (Index i = 0; i < length; ++i) pull[i] *= rough_log_cdf_slope(t[i]) * inverse_sd;
            pass.pull_band(first, count, pull);
        }
        pass.go_back(pass.shift.data(), pass.misfit.data(), pass.guided.data(), 1);
    }

    template <class StepOf>
    HPCGSM_INLINE LaneSteps lane_steps(Index done, StepOf step_of) const {
        LaneSteps lanes;
        for (Index day = 0; day < layout.days; ++day) {
            const double turning = done < steps_of(day) ? step_of(day) : 0;
            lanes.size[day] = step_of(day);
            lanes.share[day] = done > steps_of(day) ? 0 : done == 0 || done == steps_of(day) ? 0.5 : 1;
            lanes.tangent[day] = turning / 2;
            lanes.sine[day] = Rotation::of_step(turning).sine;
        }
        return lanes;
    }

    HPCGSM_INLINE void advance(Index done) {
        const LaneSteps of_field = lane_steps(done, [&](Index day) { return input.step[day]; });
        for (Index first = 0; first < pass.mesh_length; first += day_lanes) {
            const float* force = pass.d_white.data() + first;
            const float* shift = pass.shift.data() + first;
            float* place = pass.white.data() + first;
            float* rate = white_rate.data() + first;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) of_field.advance(d, force[d] - shift[d], place[d], rate[d]);
        }
        for (Index e = 0; e < pass.listed; ++e) {
            of_field.advance(layout.slots[e] % day_lanes, pass.d_noise[e], pass.noise[e], noise_rate[e]);
        }
        for (Index k = 0; k < mixing.effects; ++k) {
            const LaneSteps own = lane_steps(done, [&](Index day) { return input.latent_step[day][k]; });
            for (Index i = k * day_lanes; i < (k + 1) * day_lanes; ++i) {
                own.advance(i % day_lanes, pass.d_effect[i] * effect_slope[i], latent[i], latent_rate[i]);
            }
        }
    }
};

HPCGSM_INLINE void travel(Trajectory& trajectory) { trajectory.travel(); }

}  // namespace

void travel_days(const SparseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output) {
    [[maybe_unused]] const FlushingToZero flushing;
    Trajectory trajectory(tile, input, output);
    vectorised<travel>(trajectory);
    trajectory.write();
}

}  // namespace hpcgsm
