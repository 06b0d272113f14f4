// The days' trajectories by dense algebra: kicks by the likelihood, and the standard normal prior's own flow,
// a rotation. The names are those of dense/density.cpp, and docs/sampler.md has the derivation.
//
// The forces are rough, which changes only the chance of acceptance. No step multiplies by the root: the
// trajectory follows f = F + G[:, E] (a + c), where F and c rotate with their velocities. It notes the kicks
// by site as it goes, and turns them into changes of w and eta once, at its end.
#include "dense/tile.hpp"
#include "simd/normal.hpp"

namespace hpcgsm {
namespace {

// A vector and its rate of change.
template <class T>
struct Phase {
    Aligned<T> place;
    Aligned<T> rate;

    explicit Phase(Index length) : place(length), rate(length) {}

    // Adds `size` times the force to the rate, and then rotates.
    HPCGSM_INLINE void advance(T size, const T* force, const Rotation& rotation, Index length) {
        const T cosine = rotation.cosine;
        const T sine = rotation.sine;
        T* x = place.data();
        T* v = rate.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const T old = x[i];
            const T kicked = v[i] + size * force[i];
            x[i] = cosine * old + sine * kicked;
            v[i] = cosine * kicked - sine * old;
        }
    }
};

class Trajectory {
  public:
    Trajectory(const Tile& tile, const TrajectoryInput& input, const TrajectoryOutput& output)
        : tile(tile), covariance(tile.covariance), mixing(tile.mixing), input(input), output(output) {}

    HPCGSM_INLINE void travel_all() {
        for (Index first = 0; first < tile.layout.days; first += batch) {
            const Index count = std::min(batch, tile.layout.days - first);
            if (sites) multiply(input.momentum.from(first), count, covariance.single_roots[0], velocities.write());
            for (Index row = 0; row < count; ++row) travel(first + row, velocities[row]);
        }
    }

  private:
    const Tile& tile;
    const Covariance& covariance;
    const DenseMixing& mixing;
    const TrajectoryInput& input;
    const TrajectoryOutput& output;
    const Index stride = covariance.stride;
    const Index batch = product_rows * std::clamp<Index>(stride / 48, 4, 16);
    const Index sites = tile.layout.field_width;  // none if there is no field
    const Index noises = tile.layout.noise_width;
    // Ordinary kicks grow with the fourth root of the sites.
    const double hardest_field_kick = hardest_kick * std::max(1.0, std::pow(sites / 200.0, 0.25));
    double field_force = 0;  // the length of the force on w and eta

    Matrix<float> velocities{batch, stride};  // root times w's momentum
    // By site.
    Phase<float> free_field{stride};  // F
    Phase<float> kicks{stride};       // their lasting effect, in units of the derivative in f0
    Scores<float> at_sites{stride};
    SingleBuffer sum = SingleBuffer(stride, 1);  // V
    SingleBuffer gap = SingleBuffer(stride);
    SingleBuffer pull = SingleBuffer(stride);   // lambda, and then -b on E
    SingleBuffer push = SingleBuffer(stride);   // G lambda
    SingleBuffer d_sum = SingleBuffer(stride);  // in V
    Selection active{stride};                   // the sites that pull, which the exceedances follow
    Buffer energies = Buffer(stride);
    // By exceedance.
    Phase<double> correction{stride};  // c
    ExceedanceScores above{stride};
    Buffer right_side = Buffer(stride);
    Buffer precise_score = Buffer(stride);
    Buffer reaction = Buffer(stride);
    SingleBuffer weight = SingleBuffer(stride);  // a + c
    // By effect.
    Phase<double> latent{mixing.effect_stride};
    Buffer latent_step = Buffer(mixing.effect_stride);
    Buffer latent_cosine = Buffer(mixing.effect_stride);
    Buffer latent_sine = Buffer(mixing.effect_stride);
    SingleBuffer effect = SingleBuffer(mixing.effect_stride);
    SingleBuffer effect_slope = SingleBuffer(mixing.effect_stride);
    SingleBuffer d_effect = SingleBuffer(mixing.effect_stride);

    // Kicks in the middle of each step would save a force, but leave days stuck against their thresholds.
    HPCGSM_INLINE void travel(Index index, const float* velocity) {
        const Day day = tile.day(index);
        const Index steps = std::max<Index>(input.steps[index], 1);
        const double step = input.step[index];
        begin_latents(index);
        if (sites) begin_field(day, index, velocity);
        const double first_energy = latent_energy();
        Rotation whole = {1, 0};
        for (Index done = 0; done <= steps; ++done) {
            const double share = done == 0 || done == steps ? 0.5 : 1;
            const Rotation rotation = Rotation::of_step(done < steps ? step : 0);
            find_forces(day);
            kick_latents(share);
            if (done < steps) rotate_latents();
            if (sites) advance_field(day, share * std::min(step, hardest_field_kick / field_force), rotation);
            whole = whole.then(rotation);
        }
        output.energy_change[index] = latent_energy() - first_energy + (sites ? end_field(day, index, whole) : 0);
        convert(latent.place.data(), mixing.effects, output.latent[index]);
        convert(latent.rate.data(), mixing.effects, output.momentum[index] + sites + noises);
    }

    HPCGSM_INLINE Index effect_length() const { return padded(mixing.effects); }

    HPCGSM_INLINE void begin_latents(Index index) {
        const Index length = effect_length();
        if (length) std::fill_n(latent.place.data() + length - lanes, lanes, 0.0);
        if (length) std::fill_n(latent.rate.data() + length - lanes, lanes, 0.0);
        convert(input.latent[index], mixing.effects, latent.place.data());
        convert(input.momentum[index] + sites + noises, mixing.effects, latent.rate.data());
        convert(input.latent_step[index], mixing.effects, latent_step.data());
        const double* step = latent_step.data();
        double* cosine = latent_cosine.data();
        double* sine = latent_sine.data();
#pragma omp simd
        for (Index k = 0; k < length; ++k) {
            const Rotation rotation = Rotation::of_step(step[k]);
            cosine[k] = rotation.cosine;
            sine[k] = rotation.sine;
        }
    }

    HPCGSM_INLINE double latent_energy() const {
        const double* x = latent.place.data();
        const double* v = latent.rate.data();
        return (dot(x, x, effect_length()) + dot(v, v, effect_length())) / 2;
    }

    HPCGSM_INLINE void kick_latents(double share) {
        double* rate = latent.rate.data();
        const double* own_step = latent_step.data();
        const float* outer = d_effect.data();
        const float* inner = effect_slope.data();
        const Index length = effect_length();
#pragma omp simd simdlen(8)
        for (Index k = 0; k < length; ++k) {
            const double whole = own_step[k] * (outer[k] * inner[k]);
            rate[k] += share * (whole > hardest_kick ? hardest_kick : whole < -hardest_kick ? -hardest_kick : whole);
        }
    }

    HPCGSM_INLINE void rotate_latents() {
        double* x = latent.place.data();
        double* v = latent.rate.data();
        const double* cosine = latent_cosine.data();
        const double* sine = latent_sine.data();
        const Index length = effect_length();
#pragma omp simd
        for (Index k = 0; k < length; ++k) {
            const double old = x[k];
            x[k] = cosine[k] * old + sine[k] * v[k];
            v[k] = cosine[k] * v[k] - sine[k] * old;
        }
    }

    HPCGSM_INLINE void begin_field(const Day& day, Index index, const float* velocity) {
        const float* field = input.field[index];
        const Index length = whole_vectors(stride);
        std::fill_n(free_field.place.data() + length - block_sites, block_sites, 0.0f);
        convert(field, sites, free_field.place.data());
        convert(velocity, length, free_field.rate.data());
        std::fill_n(kicks.place.data(), length, 0.0f);
        std::fill_n(kicks.rate.data(), length, 0.0f);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            precise_score[j] = -field[site] - covariance.sd[site] * input.noise[index][j];
            right_side[j] = -velocity[site] - covariance.sd[site] * input.momentum[index][sites + j];
        }
        day.block.solve_both(precise_score, correction.place, right_side, correction.rate);
    }

    HPCGSM_INLINE void find_gaps(const Day& day) {
        const Index order = day.block.order;
        float* t = gap.data();
        const float* f = free_field.place.data();
        if (order) {
            const double* a = precise_score.data();
            const double* c = correction.place.data();
            float* both = weight.data();
#pragma omp simd
            for (Index j = 0; j < padded_single(order); ++j) both[j] = a[j] + c[j];
            add_rows<float>({covariance.single_smooth[0][0], stride, day.exceeding.data(), order}, both, f, t, stride);
            f = t;
        }
        const float* z = at_sites.score.data();
        const float* inverse_sd = covariance.single_inverse_sd.data();
        const Index length = whole_vectors(stride);
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = (z[i] - f[i]) * inverse_sd[i];
        active.flag_below(t, input.reach, day.censored);
        active.list_blocks();
        active.list_flagged();
    }

    // Sets lambda and the derivative in V. Sites outside the listed blocks are left alone.
    HPCGSM_INLINE void find_pulls() {
        for (Index block = 0; block < active.block_count; ++block) {
            const Index first = active.blocks[block];
            const float* t = gap.data() + first;
            const float* inverse_sd = covariance.single_inverse_sd.data() + first;
            const float* lever = at_sites.lever.data() + first;
            float* lambda = pull.data() + first;
            float* d_v = d_sum.data() + first;
            float counts[block_sites];
            convert(active.flags.data() + first, block_sites, counts);
#pragma omp simd
            for (Index i = 0; i < block_sites; ++i) {
                lambda[i] = counts[i] * rough_log_cdf_slope(t[i]) * inverse_sd[i];
                d_v[i] = lambda[i] * lever[i];
            }
        }
    }

    HPCGSM_INLINE void find_forces(const Day& day) {
        const Index order = day.block.order;
        const Index length = whole_vectors(stride);
        mixing.effects_of_latents(latent.place.data(), effect.data(), effect_slope.data());
        mixing.blend_roughly(effect.data(), sum.data());
        tile.score(day, effect.data(), sum.data(), at_sites, above);
        day.block.solve(above.score, precise_score);
        double d_location = 0;
        Site* listed = active.sites.data();
        if (sites) {
            find_gaps(day);
            std::fill_n(pull.data(), length, 0.0f);
            find_pulls();
            add_rows<float>({covariance.single_smooth[0][0], stride, listed, active.count, listed}, pull.data(),
                            nullptr, push.data(), stride);
            for (Index j = 0; j < order; ++j) right_side[j] = push[day.exceeding[j]];
            day.block.solve(right_side, reaction);
            const double explained = dot(right_side.data(), reaction.data(), order);
            field_force = std::sqrt(std::max(dot(pull.data(), push.data(), length) - explained, 0.0));
            if (mixing.has_location()) d_location = -dot(pull.data(), at_sites.gain.data(), length);
        }
        for (Index j = 0; j < order; ++j) {
            const Site site = listed[active.count + j] = day.exceeding[j];
            const double d_score = -precise_score[j] - reaction[j];
            const auto slopes = mixing.exceedance_slopes(above, j, at_sites.log_slope[site], d_score, 1);
            d_sum[site] = slopes.in_sum;
            pull[site] = -reaction[j];
            d_location -= slopes.in_x;
        }
        mixing.pull_back(listed, d_sum.data(), active.count + order, d_effect.data());
        if (mixing.has_location()) d_effect[mixing.scales] = d_location;
    }

    HPCGSM_INLINE void advance_field(const Day& day, double size, const Rotation& rotation) {
        free_field.advance(-size, push.data(), rotation, whole_vectors(stride));
        kicks.advance(-size, pull.data(), rotation, whole_vectors(stride));
        correction.advance(size, reaction.data(), rotation, padded(day.block.order));
    }

    // The latents and their momenta after the rotation and the kicks. Returns the change in their energy.
    HPCGSM_INLINE double end_part(const double* place, const float* rate, const Rotation& whole, Index count,
                                  double* new_place, float* new_rate) {
        const double cosine = whole.cosine;
        const double sine = whole.sine;
        const float* shift = gap.data();
        const float* impulse = push.data();
        double* change = energies.data();
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
            const double x = cosine * place[i] + sine * rate[i];
            const double v = cosine * rate[i] - sine * place[i];
            new_place[i] = x + shift[i];
            new_rate[i] = v + impulse[i];
            change[i] = shift[i] * (x + 0.5 * shift[i]) + impulse[i] * (v + 0.5 * impulse[i]);
        }
        return total(change, count);
    }

    HPCGSM_INLINE double end_field(const Day& day, Index index, const Rotation& whole) {
        active.flag_nonzero(kicks.place.data(), kicks.rate.data());
        active.list_flagged();
        const Site* kicked = active.sites.data();
        sum_rows_twice<float>({covariance.root_rows[0], stride, kicked, active.count, kicked}, kicks.place.data(),
                              gap.data(), kicks.rate.data(), push.data(), stride);
        const float* momentum = input.momentum[index];
        const double of_white =
            end_part(input.white[index], momentum, whole, sites, output.white[index], output.momentum[index]);
        std::fill_n(gap.data(), noises, 0.0f);
        std::fill_n(push.data(), noises, 0.0f);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            gap[j] = covariance.sd[site] * kicks.place[site];
            push[j] = covariance.sd[site] * kicks.rate[site];
        }
        return of_white + end_part(input.noise[index], momentum + sites, whole, noises, output.noise[index],
                                   output.momentum[index] + sites);
    }
};

HPCGSM_INLINE void travel_all(Trajectory& trajectory) { trajectory.travel_all(); }

}  // namespace

void travel_days(const Tile& tile, const TrajectoryInput& input, const TrajectoryOutput& output) {
    Trajectory trajectory(tile, input, output);
    vectorised<travel_all>(trajectory);
}

}  // namespace hpcgsm
