// One day's leapfrog trajectory: kicks by the likelihood, and the standard normal prior's own flow, a rotation.
// The names are those of day_density.hpp, and docs/sampler.md has the derivation.
//
// The forces are rough, which changes only the chance of acceptance. No step multiplies by the root: the
// trajectory follows f = F + G[:, E] (a + c), where F and c rotate with their velocities. It notes the kicks
// by site as it goes, and turns them into changes of w and eta once, at its end.
#pragma once

#include "normal.hpp"
#include "tile.hpp"

namespace hpcgsm {

struct TrajectoryInput {
    const double* white;
    const double* field;
    const double* noise;
    const double* latent;   // of the mixture
    const float* momentum;  // of w, eta and the mixture's latents, in that order
    const float* velocity;  // root times w's momentum
    Index steps;
    double step;
    const double* latent_step;
};

struct TrajectoryOutput {
    double* white;
    double* noise;
    double* latent;
    float* momentum;
    double* energy_change;  // of the prior and the momentum
};

// By 2 atan(step / 2).
struct Rotation {
    double cosine;
    double sine;

    HPCGSM_INLINE static Rotation of_step(double step) {
        const double shrink = 1 / (1 + step * step / 4);
        return {(1 - step * step / 4) * shrink, step * shrink};
    }

    HPCGSM_INLINE Rotation then(const Rotation& next) const {
        return {cosine * next.cosine - sine * next.sine, sine * next.cosine + cosine * next.sine};
    }
};

// A vector and its rate of change.
template <class T>
struct Phase {
    Aligned<T> place;
    Aligned<T> rate;

    explicit Phase(Index length) : place(length), rate(length) {}

    HPCGSM_INLINE void rotate(const Rotation& rotation, Index length) {
        const T cosine = rotation.cosine;
        const T sine = rotation.sine;
        T* x = place.data();
        T* v = rate.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const T old = x[i];
            x[i] = cosine * old + sine * v[i];
            v[i] = cosine * v[i] - sine * old;
        }
    }

    HPCGSM_INLINE double energy(Index length) const {
        return (dot(place.data(), place.data(), length) + dot(rate.data(), rate.data(), length)) / 2;
    }
};

// Holds the workspace, so one serves all the days of a tile.
class Trajectory {
  public:
    // Censored sites whose t is above `reach` exert no force.
    Trajectory(const Tile& tile, float reach)
        : tile(tile), covariance(tile.covariance), mixing(tile.mixing), stride(covariance.stride), reach(reach) {}

    HPCGSM_INLINE void travel(const Day& day, const TrajectoryInput& input, const TrajectoryOutput& output) {
        begin(input);
        if (field_width) begin_field(day, input);
        const double first_energy = whitened.energy(whitened_length) + latent.energy(mixing.effects);
        const Rotation rotation = Rotation::of_step(input.step);
        Rotation whole = {1, 0};
        for (Index done = 0;; ++done) {
            find_forces(day);
            kick(day, input.step, done == 0 || done == input.steps ? 0.5 : 1.0);
            if (done == input.steps) break;
            rotate(day, rotation);
            whole = whole.then(rotation);
        }
        whitened.rotate(whole, whitened_length);
        if (field_width) add_kicks(day);
        *output.energy_change = whitened.energy(whitened_length) + latent.energy(mixing.effects) - first_energy;
        end(output);
    }

  private:
    // Keeps a day that starts far from its posterior from being flung past it.
    static constexpr double hardest_kick = 5;

    const Tile& tile;
    const Covariance& covariance;
    const Mixing& mixing;
    const Index stride;
    const float reach;
    double field_force = 0;  // the length of the force on w and eta
    const Index field_width = tile.layout.field_width;
    const Index whitened_length = field_width + tile.layout.noise_width;

    Phase<double> whitened = Phase<double>(whitened_length);  // w, then eta
    // By site.
    Phase<float> free_field = Phase<float>(stride);  // F
    Phase<float> kicks = Phase<float>(stride);       // their lasting effect, in units of the derivative in f0
    SiteScores<float> at_sites = SiteScores<float>(stride);
    SingleBuffer gap = SingleBuffer(stride);
    SingleBuffer pull = SingleBuffer(stride);   // lambda
    SingleBuffer push = SingleBuffer(stride);   // G lambda
    SingleBuffer d_sum = SingleBuffer(stride);  // in V
    Selection active = Selection(stride);       // the sites that pull, which the exceedances follow
    // By exceedance.
    Phase<double> correction = Phase<double>(stride);  // c
    ExceedanceScores above = ExceedanceScores(stride);
    Buffer right_side = Buffer(stride);
    Buffer precise_score = Buffer(stride);
    Buffer reaction = Buffer(stride);
    SingleBuffer weight = SingleBuffer(stride);  // a + c
    // By effect.
    Phase<double> latent = Phase<double>(mixing.effect_stride);
    Buffer latent_step = Buffer(mixing.effect_stride);
    Buffer latent_cosine = Buffer(mixing.effect_stride);
    Buffer latent_sine = Buffer(mixing.effect_stride);
    SingleBuffer effect = SingleBuffer(mixing.effect_stride);
    SingleBuffer effect_slope = SingleBuffer(mixing.effect_stride);
    SingleBuffer d_effect = SingleBuffer(mixing.effect_stride);

    HPCGSM_INLINE void begin(const TrajectoryInput& input) {
        const Index sites = field_width;
        convert(input.white, sites, whitened.place.data());
        convert(input.noise, whitened_length - sites, whitened.place.data() + sites);
        convert(input.momentum, whitened_length, whitened.rate.data());
        std::fill(latent.place.begin(), latent.place.end(), 0.0);
        std::fill(latent.rate.begin(), latent.rate.end(), 0.0);
        convert(input.latent, mixing.effects, latent.place.data());
        convert(input.momentum + whitened_length, mixing.effects, latent.rate.data());
        convert(input.latent_step, mixing.effects, latent_step.data());
        const double* step = latent_step.data();
        double* cosine = latent_cosine.data();
        double* sine = latent_sine.data();
#pragma omp simd
        for (Index k = 0; k < mixing.effect_stride; ++k) {
            const Rotation rotation = Rotation::of_step(step[k]);
            cosine[k] = rotation.cosine;
            sine[k] = rotation.sine;
        }
    }

    HPCGSM_INLINE void begin_field(const Day& day, const TrajectoryInput& input) {
        const Index sites = field_width;
        convert(input.field, sites, free_field.place.data());
        convert(input.velocity, sites, free_field.rate.data());
        std::fill(free_field.place.begin() + sites, free_field.place.end(), 0.0f);
        std::fill(free_field.rate.begin() + sites, free_field.rate.end(), 0.0f);
        std::fill_n(kicks.place.data(), stride, 0.0f);
        std::fill_n(kicks.rate.data(), stride, 0.0f);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            precise_score[j] = -input.field[site] - covariance.sd[site] * input.noise[j];
            right_side[j] = -input.velocity[site] - covariance.sd[site] * input.momentum[sites + j];
        }
        day.block.solve_both(precise_score, correction.place, right_side, correction.rate);
    }

    HPCGSM_INLINE void find_gaps(const Day& day) {
        const Index order = day.block.order;
        float* t = gap.data();
        const float* f = free_field.place.data();
        if (order) {
            for (Index j = 0; j < order; ++j) weight[j] = precise_score[j] + correction.place[j];
            convert(f, stride, t);
            add_rows(t, weight.data(), order, stride,
                     [&](Index j) { return covariance.single_row(0, day.exceeding[j]); });
            f = t;
        }
        const float* z = at_sites.score.data();
        const float* inverse_sd = covariance.single_inverse_sd.data();
        const Index length = stride;
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = (z[i] - f[i]) * inverse_sd[i];
        active.flag_below(t, reach, day.censored);
        active.list_blocks();
    }

    // Sets lambda and the derivative in V. Sites outside the listed blocks are left alone.
    HPCGSM_INLINE void find_pulls() {
        for (Index block = 0; block < active.block_count; ++block) {
            const Index first = active.blocks[block];
            const Flag* flag = active.flags.data() + first;
            const float* t = gap.data() + first;
            const float* inverse_sd = covariance.single_inverse_sd.data() + first;
            const float* lever = at_sites.lever.data() + first;
            float* lambda = pull.data() + first;
            float* d_v = d_sum.data() + first;
            float counts[block_sites];
            convert(flag, block_sites, counts);
#pragma omp simd
            for (Index i = 0; i < block_sites; ++i) {
                lambda[i] = counts[i] * rough_log_cdf_slope(t[i]) * inverse_sd[i];
                d_v[i] = lambda[i] * lever[i];
            }
        }
    }

    HPCGSM_INLINE void find_forces(const Day& day) {
        mixing.effects_of_latents(latent.place.data(), effect.data(), effect_slope.data());
        tile.score(day, effect.data(), at_sites, above);
        day.block.solve(above.score, precise_score);
        if (field_width) find_gaps(day);
        double d_location = 0;
        const Index order = day.block.order;
        Site* sites = active.sites.data();
        active.count = 0;
        std::fill_n(reaction.data(), order, 0.0);
        if (active.block_count) {
            active.list_flagged();
            std::fill_n(pull.data(), stride, 0.0f);
            std::fill_n(push.data(), stride, 0.0f);
            find_pulls();
            add_rows(push.data(), picked(pull.data(), sites), active.count, stride,
                     [&](Index i) { return covariance.single_row(0, sites[i]); });
            for (Index j = 0; j < order; ++j) right_side[j] = push[day.exceeding[j]];
            day.block.solve(right_side, reaction);
            const double explained = dot(right_side.data(), reaction.data(), order);
            const double square = dot(pull.data(), push.data(), stride) - explained;
            field_force = std::sqrt(std::max(square, 0.0));
            if (mixing.has_location()) d_location = -dot(pull.data(), at_sites.gain.data(), stride);
        }
        for (Index j = 0; j < order; ++j) {
            const Site site = sites[active.count + j] = day.exceeding[j];
            const double d_score = -precise_score[j] - reaction[j];
            const auto slopes = mixing.exceedance_slopes(above, j, at_sites.log_slope[site], d_score, 1);
            d_sum[site] = slopes.in_sum;
            d_location -= slopes.in_x;
        }
        mixing.pull_back(0, sites, d_sum.data(), active.count + order, d_effect.data());
        if (mixing.has_location()) d_effect[mixing.scales] = d_location;
    }

    HPCGSM_INLINE void kick(const Day& day, double step, double share) {
        double* rate = latent.rate.data();
        const double* own_step = latent_step.data();
        const float* outer = d_effect.data();
        const float* inner = effect_slope.data();
#pragma omp simd
        for (Index k = 0; k < mixing.effect_stride; ++k) {
            const double whole = own_step[k] * (outer[k] * inner[k]);
            rate[k] += share * (whole > hardest_kick ? hardest_kick : whole < -hardest_kick ? -hardest_kick : whole);
        }
        if (active.count == 0) return;
        const float size = share * std::min(step, hardest_kick / field_force);
        add_multiple(free_field.rate.data(), -size, push.data(), stride);
        add_multiple(kicks.rate.data(), -size, pull.data(), stride);
        add_multiple<double>(correction.rate.data(), size, reaction.data(), day.block.order);
        for (Index j = 0; j < day.block.order; ++j) kicks.rate[day.exceeding[j]] += size * reaction[j];
    }

    HPCGSM_INLINE void rotate(const Day& day, const Rotation& rotation) {
        if (field_width) {
            free_field.rotate(rotation, stride);
            kicks.rotate(rotation, stride);
            correction.rotate(rotation, padded(day.block.order));
        }
        double* x = latent.place.data();
        double* v = latent.rate.data();
        const double* cosine = latent_cosine.data();
        const double* sine = latent_sine.data();
#pragma omp simd
        for (Index k = 0; k < mixing.effect_stride; ++k) {
            const double old = x[k];
            x[k] = cosine[k] * old + sine[k] * v[k];
            v[k] = cosine[k] * v[k] - sine[k] * old;
        }
    }

    HPCGSM_INLINE void add_kicks(const Day& day) {
        const Index sites = covariance.sites;
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            whitened.place[sites + j] += covariance.sd[site] * kicks.place[site];
            whitened.rate[sites + j] += covariance.sd[site] * kicks.rate[site];
        }
        const float* of_place = kicks.place.data();
        const float* of_rate = kicks.rate.data();
        active.flag_nonzero(of_place, of_rate);
        active.list_flagged();
        if (active.count == 0) return;
        const Site* kicked = active.sites.data();
        float* shift = gap.data();
        float* impulse = push.data();
        std::fill_n(shift, stride, 0.0f);
        std::fill_n(impulse, stride, 0.0f);
        add_rows_twice(shift, picked(of_place, kicked), impulse, picked(of_rate, kicked), active.count, stride,
                       [&](Index i) { return covariance.root_row(0, kicked[i]); });
        double* place = whitened.place.data();
        double* rate = whitened.rate.data();
#pragma omp simd
        for (Index i = 0; i < sites; ++i) {
            place[i] += shift[i];
            rate[i] += impulse[i];
        }
    }

    HPCGSM_INLINE void end(const TrajectoryOutput& output) const {
        const Index sites = field_width;
        convert(whitened.place.data(), sites, output.white);
        convert(whitened.place.data() + sites, whitened_length - sites, output.noise);
        convert(latent.place.data(), mixing.effects, output.latent);
        convert(whitened.rate.data(), whitened_length, output.momentum);
        convert(latent.rate.data(), mixing.effects, output.momentum + whitened_length);
    }
};

HPCGSM_DISPATCH inline void travel_day(Trajectory& trajectory, const Day& day, const TrajectoryInput& input,
                                       const TrajectoryOutput& output) noexcept {
    trajectory.travel(day, input, output);
}

}  // namespace hpcgsm
