// This kernel integrates the days' trajectories by sequential algebra. It is the integrator of split Hamiltonian Monte
// Carlo (Shahbaba, Lan, Johnson and Neal 2014): kicks by the likelihood alternate with the prior's rotation. The days
// of a group go in step, and one that has taken its number stands still.
//
// sequential/pass.hpp finds the forces. Here w is (sites, day_group) and xi is (effects, day_group).
// days/interface.hpp gives the shapes of the input and the output.
#include "sequential/pass.hpp"
#include "sequential/scoring.hpp"

namespace hpcgsm {
namespace {

// The rotation of one step, for each of some latents. It is made of three shears, which keep the
// volume however their factors are rounded.
template <class T>
struct Turns {
    Aligned<T> tangent;  // of half the angle
    Aligned<T> sine;

    explicit Turns(Index count) : tangent(count), sine(count) {}

    HPCGSM_INLINE void set(const T* step) {
        const Index count = whole_vectors(sine.size());
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
            tangent[i] = step[i] / 2;
            sine[i] = step[i] / (1 + tangent[i] * tangent[i]);
        }
    }

    HPCGSM_INLINE void turn(T* position, T* momentum, Index count) const {
        const T* shear = tangent.data();
        const T* slide = sine.data();
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
            const T sheared = momentum[i] - shear[i] * position[i];
            position[i] += slide[i] * sheared;
            momentum[i] = sheared - shear[i] * position[i];
        }
    }
};

class Integrator {
  public:
    Integrator(const SequentialTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output)
        : tile(tile), input(input), output(output), scoring(tile), pass(tile) {}

    HPCGSM_INLINE void integrate(Index number) {
        const DayGroup& group = tile.layout.groups[number];
        pass.turn_to(number);
        read(group);
        const Index* steps = input.steps + group.first;
        const Index most = std::max<Index>(*std::max_element(steps, steps + group.days), 1);
        // Kicks in the middle of each step would save a force, but leave days stuck where it is strong.
        for (Index done = 0; done <= most; ++done) {
            float share[day_group] = {};
            for (Index lane = 0; lane < group.days; ++lane) {
                const Index own = std::max<Index>(steps[lane], 1);
                share[lane] = done > own ? 0 : done == 0 || done == own ? 0.5 : 1;
            }
            find_forces(group);
            kick_field(share);
            kick_mixing(share);
            if (done == most) break;
            if (done == 0 || std::count(steps, steps + group.days, done)) set_steps(steps, group.days, done);
            turn();
        }
        write(group);
    }

  private:
    const SequentialTile& tile;
    const TrajectoryInput& input;
    const TrajectoryOutput& output;
    const Mixing& mixing = tile.mixing;
    const Index sites = tile.layout.sites;
    const Index effect_slots = mixing.effects * day_group;
    // Ordinary kicks grow with the fourth root of the sites.
    const float hardest_field_kick = hardest_kick * std::max(1.0, std::pow(sites / 200.0, 0.25));
    Scoring<float, false> scoring;
    SequentialPass<false> pass;

    SingleBuffer field_momentum = SingleBuffer(pass.slots);
    float field_step[day_group];
    Turns<float> field_turns{day_group};
    Buffer mixing_latents = Buffer(effect_slots);
    Buffer mixing_momentum = Buffer(effect_slots);
    Buffer mixing_step = Buffer(effect_slots);
    Turns<double> mixing_turns{effect_slots};
    SingleBuffer effect_slope = SingleBuffer(effect_slots);
    double energy_change[day_group];  // the rotations keep the energy, so this is the kicks' work

    HPCGSM_INLINE void read(const DayGroup& group) {
        to_lanes(input.field_noise, group, sites, pass.field_noise.data());
        to_lanes(input.momentum, group, sites, field_momentum.data());
        to_lanes(Rows<const double>{input.step, 1}, group, 1, field_step);
        to_lanes(input.mixing_latents, group, mixing.effects, mixing_latents.data());
        to_lanes(Rows<const float>{input.momentum.data + sites, input.momentum.width}, group, mixing.effects,
                 mixing_momentum.data());
        to_lanes(input.mixing_step, group, mixing.effects, mixing_step.data());
        std::fill_n(energy_change, day_group, 0.0);
    }

    HPCGSM_INLINE void write(const DayGroup& group) {
        to_rows(pass.field_noise.data(), group, sites, output.field_noise);
        to_rows(field_momentum.data(), group, sites, output.momentum);
        to_rows(mixing_latents.data(), group, mixing.effects, output.mixing_latents);
        to_rows(mixing_momentum.data(), group, mixing.effects,
                Rows<float>{output.momentum.data + sites, output.momentum.width});
        std::copy_n(energy_change, group.days, output.energy_change + group.first);
    }

    HPCGSM_INLINE void set_steps(const Index* steps, Index days, Index done) {
        for (Index lane = 0; done && lane < days; ++lane) {
            if (steps[lane] > done) continue;
            field_step[lane] = 0;
            for (Index k = 0; k < mixing.effects; ++k) mixing_step[k * day_group + lane] = 0;
        }
        field_turns.set(field_step);
        mixing_turns.set(mixing_step.data());
    }

    HPCGSM_INLINE void turn() {
        for (Index slot = 0; slot < pass.slots; slot += day_group) {
            field_turns.turn(pass.field_noise.data() + slot, field_momentum.data() + slot, day_group);
        }
        mixing_turns.turn(mixing_latents.data(), mixing_momentum.data(), whole_vectors(effect_slots));
    }

    HPCGSM_INLINE void find_forces(const DayGroup& group) {
        const Index scales = mixing.scales * day_group;
        mixing.scale_curve.evaluate(mixing_latents.data(), scales, scoring.effect.data(), effect_slope.data());
        if (mixing.location_curve) {
            mixing.location_curve->evaluate(mixing_latents.data() + scales, day_group, scoring.effect.data() + scales,
                                            effect_slope.data() + scales);
        }
        scoring.score(group, pass.z.data());
        pass.go_forward();
        pass.go_back();
        scoring.pullback(group, pass.d_score.data(), 1);
    }

    // A force that is not finite counts as none, so that the density alone decides.
    HPCGSM_INLINE void kick_field(const float* share) {
        float square[day_group] = {};
        float power[day_group] = {};
        float size[day_group];
        for (Index slot = 0; slot < pass.slots; slot += day_group) {
            const float* force = pass.d_field_noise.data() + slot;
            const float* momentum = field_momentum.data() + slot;
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) {
                square[i] += force[i] * force[i];
                power[i] += force[i] * momentum[i];
            }
        }
        for (Index i = 0; i < day_group; ++i) {
            size[i] = std::isfinite(square[i]) ? std::min(field_step[i], hardest_field_kick / std::sqrt(square[i])) : 0;
            size[i] *= share[i];
            if (size[i] > 0) energy_change[i] += size[i] * (power[i] + 0.5 * size[i] * square[i]);
        }
        for (Index slot = 0; slot < pass.slots; slot += day_group) {
            const float* force = pass.d_field_noise.data() + slot;
            float* momentum = field_momentum.data() + slot;
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) momentum[i] += size[i] > 0 ? size[i] * force[i] : 0;
        }
    }

    HPCGSM_INLINE void kick_mixing(const float* share) {
        for (Index slot = 0; slot < effect_slots; slot += day_group) {
            double* momentum = mixing_momentum.data() + slot;
            const double* step = mixing_step.data() + slot;
            const float* outer = scoring.d_effect.data() + slot;
            const float* inner = effect_slope.data() + slot;
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) {
                const double whole = step[i] * (outer[i] * inner[i]);
                const double below = whole > hardest_kick ? hardest_kick : whole == whole ? whole : 0;
                const double kick = share[i] * (below < -hardest_kick ? -hardest_kick : below);
                energy_change[i] += kick * (momentum[i] + kick / 2);
                momentum[i] += kick;
            }
        }
    }
};

HPCGSM_INLINE void integrate_group(Integrator& integrator, Index number) { integrator.integrate(number); }

}  // namespace

void integrate_days(const SequentialTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output) {
    Integrator integrator(tile, input, output);
    for (Index number = 0; number < static_cast<Index>(tile.layout.groups.size()); ++number) {
        vectorised<integrate_group>(integrator, number);
    }
}

}  // namespace hpcgsm
