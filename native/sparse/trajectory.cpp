// This kernel integrates the days' trajectories by sparse algebra. It is the integrator of split Hamiltonian Monte
// Carlo (Shahbaba, Lan, Johnson and Neal 2014): kicks by the likelihood alternate with the prior's rotation. The days
// go in step, and one that has taken its number stands still.
//
// sparse/pass.hpp finds the forces. Here w is (vertices, day_lanes), xi is (effects, day_lanes), and eta is one list of
// all the days' exceedances. days/interface.hpp gives the shapes of the input and the output.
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
    HPCGSM_INLINE void advance(Index lane, float force, T& position, T& momentum) const {
        const T kicked = momentum + share[lane] * capped(size[lane] * force) - tangent[lane] * position;
        position += sine[lane] * kicked;
        momentum = kicked - tangent[lane] * position;
    }
};

class Integrator {
  public:
    Integrator(const SparseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output)
        : tile(tile), layout(tile.layout), mixing(tile.mixing), input(input), output(output), pass(tile) {
        const auto momentum_from = [&](Index column) {
            return Rows<const float>{input.momentum.data + column, input.momentum.width};
        };
        tile.to_mesh(input.field_noise, pass.field_noise.data());
        tile.to_mesh(input.momentum, field_momentum.data());
        tile.to_list(input.nugget_noise, pass.nugget_noise.data());
        tile.to_list(momentum_from(layout.field_width), nugget_momentum.data());
        tile.to_effects(input.mixing_latents, mixing_latents.data());
        tile.to_effects(momentum_from(layout.field_width + layout.nugget_width), mixing_momentum.data());
    }

    HPCGSM_INLINE void integrate() {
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
            const float* old_momentum = input.momentum[day] + layout.field_width;
            float* momentum = output.momentum[day] + layout.field_width;
            for (Index j = 0; j < layout.nugget_width; ++j) {  // those past the day's exceedances keep this
                output.nugget_noise[day][j] = whole.cosine * input.nugget_noise[day][j] + whole.sine * old_momentum[j];
                momentum[j] = whole.cosine * old_momentum[j] - whole.sine * input.nugget_noise[day][j];
            }
            for (Index e = layout.starts[day]; e < layout.starts[day + 1]; ++e) {
                output.nugget_noise[day][layout.columns[e]] = pass.nugget_noise[e];
                momentum[layout.columns[e]] = nugget_momentum[e];
            }
            for (Index k = 0; k < mixing.effects; ++k) {
                output.mixing_latents[day][k] = mixing_latents[k * day_lanes + day];
                momentum[layout.nugget_width + k] = mixing_momentum[k * day_lanes + day];
            }
        }
        for (Index vertex = 0; vertex < layout.field_width; ++vertex) {
            const Place column = tile.covariance.noise_columns[vertex];
            for (Index day = 0; day < layout.days; ++day) {
                output.field_noise[day][column] = pass.field_noise[vertex * day_lanes + day];
                output.momentum[day][column] = field_momentum[vertex * day_lanes + day];
            }
        }
        for (Index day = 0; day < layout.days; ++day) {
            output.energy_change[day] = energy_change_of(input.field_noise, output.field_noise, day) +
                                        energy_change_of(input.nugget_noise, output.nugget_noise, day) +
                                        energy_change_of(input.mixing_latents, output.mixing_latents, day) +
                                        energy_change_of(input.momentum, output.momentum, day);
        }
    }

  private:
    const SparseTile& tile;
    const SparseLayout& layout;
    const Mixing& mixing;
    const TrajectoryInput& input;
    const TrajectoryOutput& output;
    SparsePass<float> pass;
    SingleBuffer field_momentum = SingleBuffer(pass.mesh_length);
    SingleBuffer nugget_momentum = SingleBuffer(pass.listed);
    Buffer mixing_latents = Buffer(mixing.effects * day_lanes);
    Buffer mixing_momentum = Buffer(mixing_latents.size());
    SingleBuffer effect_slope = SingleBuffer(mixing_latents.size());

    Index steps_of(Index day) const { return std::max<Index>(input.steps[day], 1); }

    template <class T>
    static double energy_change_of(Rows<const T> before, Rows<T> after, Index day) {
        double sum = 0;
        for (Index i = 0; i < before.width; ++i) {
            sum += (double{after[day][i]} - before[day][i]) * (double{after[day][i]} + before[day][i]);
        }
        return sum / 2;
    }

    HPCGSM_INLINE void find_forces() {
        const Index scales = mixing.scales * day_lanes;
        mixing.scale_curve.evaluate(mixing_latents.data(), scales, pass.effect.data(), effect_slope.data());
        if (mixing.location_curve) {
            mixing.location_curve->evaluate(mixing_latents.data() + scales, day_lanes, pass.effect.data() + scales,
                                            effect_slope.data() + scales);
        }
        pass.condition();
        const float inverse_sd = 1 / pass.sd;
        for (Index first = 0; first < layout.sites; first += pass.band) {
            const Index count = pass.score_band(first);
            const Index length = count * day_lanes;
            const float* t = pass.gap.data();
            float censored_gradient[pass.band_slots];
            convert(layout.censored.data() + first * day_lanes, length, censored_gradient);
#pragma omp simd
            for (Index i = 0; i < length; ++i) censored_gradient[i] *= rough_log_cdf_slope(t[i]) * inverse_sd;
            pass.pullback_band(first, count, censored_gradient);
        }
        pass.go_back(pass.shift.data(), pass.misfit.data(), pass.preconditioned.data(), 1);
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
            const float* force = pass.d_field_noise.data() + first;
            const float* shift = pass.shift.data() + first;
            float* position = pass.field_noise.data() + first;
            float* momentum = field_momentum.data() + first;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) of_field.advance(d, force[d] - shift[d], position[d], momentum[d]);
        }
        for (Index e = 0; e < pass.listed; ++e) {
            const Index lane = layout.slots[e] % day_lanes;
            of_field.advance(lane, pass.d_nugget_noise[e], pass.nugget_noise[e], nugget_momentum[e]);
        }
        for (Index k = 0; k < mixing.effects; ++k) {
            const LaneSteps own = lane_steps(done, [&](Index day) { return input.mixing_step[day][k]; });
            for (Index i = k * day_lanes; i < (k + 1) * day_lanes; ++i) {
                own.advance(i % day_lanes, pass.d_effect[i] * effect_slope[i], mixing_latents[i], mixing_momentum[i]);
            }
        }
    }
};

HPCGSM_INLINE void integrate(Integrator& integrator) { integrator.integrate(); }

}  // namespace

void integrate_days(const SparseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output) {
    [[maybe_unused]] const FlushingToZero flushing;
    Integrator integrator(tile, input, output);
    vectorised<integrate>(integrator);
    integrator.write();
}

}  // namespace hpcgsm
