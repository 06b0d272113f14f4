// This kernel integrates the days' trajectories by dense algebra. It is the integrator of split Hamiltonian Monte Carlo
// (Shahbaba, Lan, Johnson and Neal 2014): kicks by the likelihood alternate with the standard normal prior's own flow,
// a rotation. The symbols are those of dense/density.cpp, and docs/algebras.md has the derivation.
//
// The forces are rough, which changes only the probability of acceptance. No step multiplies by the root: the
// trajectory follows f = F + G[:, E] (a + c), where F and c rotate with their momenta. It notes the kicks
// by site as it goes, and turns them into changes of w and eta once, at its end.
//
// On one day F and lambda are (sites), a, b and c are (|E|), and xi is (effects). days/interface.hpp gives the shapes
// of the input and the output.
#include "dense/tile.hpp"
#include "simd/normal.hpp"

namespace hpcgsm {
namespace {

// A point in phase space. The mass is one, so the momentum is also the velocity.
template <class T>
struct Phase {
    Aligned<T> position;
    Aligned<T> momentum;

    explicit Phase(Index length) : position(length), momentum(length) {}

    // Adds `size` times the force to the momentum, and then rotates.
    HPCGSM_INLINE void advance(T size, const T* force, const Rotation& rotation, Index length) {
        const T cosine = rotation.cosine;
        const T sine = rotation.sine;
        T* x = position.data();
        T* v = momentum.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
            const T old = x[i];
            const T kicked = v[i] + size * force[i];
            x[i] = cosine * old + sine * kicked;
            v[i] = cosine * kicked - sine * old;
        }
    }
};

class Integrator {
  public:
    Integrator(const DenseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output)
        : tile(tile), covariance(tile.covariance), mixing(tile.mixing), input(input), output(output) {}

    HPCGSM_INLINE void integrate_all() {
        for (Index first = 0; first < tile.layout.days; first += batch) {
            const Index count = std::min(batch, tile.layout.days - first);
            if (sites) multiply(input.momentum.from(first), count, covariance.single_roots[0], velocities.write());
            for (Index row = 0; row < count; ++row) integrate(first + row, velocities[row]);
        }
    }

  private:
    const DenseTile& tile;
    const DenseCovariance& covariance;
    const DenseMixing& mixing;
    const TrajectoryInput& input;
    const TrajectoryOutput& output;
    const Index stride = covariance.stride;
    const Index batch = product_rows * std::clamp<Index>(stride / 48, 4, 16);
    const Index sites = tile.layout.field_width;  // none if there is no field
    const Index nuggets = tile.layout.nugget_width;
    // Ordinary kicks grow with the fourth root of the sites.
    const double hardest_field_kick = hardest_kick * std::max(1.0, std::pow(sites / 200.0, 0.25));
    double force_length = 0;  // of the force on w and eta

    Matrix<float> velocities{batch, stride};  // root times w's momentum
    // By site.
    Phase<float> free_field{stride};  // F
    Phase<float> kicks{stride};       // their lasting effect, in units of the derivative in f0
    Scores<float> at_sites{stride};
    SingleBuffer sum = SingleBuffer(stride, 1);  // V
    SingleBuffer gap = SingleBuffer(stride);
    SingleBuffer censored_gradient = SingleBuffer(stride);  // lambda
    SingleBuffer push = SingleBuffer(stride);               // G lambda
    SingleBuffer d_sum = SingleBuffer(stride);              // in V
    Selection active{stride};                               // censored sites with a force, then the exceedances
    Buffer energies = Buffer(stride);
    // By exceedance.
    Phase<double> correction{stride};  // c
    ExceedanceScores above{stride};
    Buffer right_side = Buffer(stride);
    Buffer dual_weights = Buffer(stride);        // a
    Buffer reaction = Buffer(stride);            // b
    SingleBuffer weight = SingleBuffer(stride);  // a + c
    // By effect.
    Phase<double> mixing_latents{mixing.effect_stride};
    Buffer mixing_step = Buffer(mixing.effect_stride);
    Buffer mixing_cosine = Buffer(mixing.effect_stride);
    Buffer mixing_sine = Buffer(mixing.effect_stride);
    SingleBuffer effect = SingleBuffer(mixing.effect_stride);
    SingleBuffer effect_slope = SingleBuffer(mixing.effect_stride);
    SingleBuffer d_effect = SingleBuffer(mixing.effect_stride);

    // Kicks in the middle of each step would save a force, but leave days stuck against their thresholds.
    HPCGSM_INLINE void integrate(Index index, const float* velocity) {
        const DenseDay day = tile.day(index);
        const Index steps = std::max<Index>(input.steps[index], 1);
        const double step = input.step[index];
        begin_mixing(index);
        if (sites) begin_field(day, index, velocity);
        const double first_energy = mixing_energy();
        Rotation whole = {1, 0};
        for (Index done = 0; done <= steps; ++done) {
            const double share = done == 0 || done == steps ? 0.5 : 1;
            const Rotation rotation = Rotation::of_step(done < steps ? step : 0);
            find_forces(day);
            kick_mixing(share);
            if (done < steps) rotate_mixing();
            if (sites) advance_field(day, share * std::min(step, hardest_field_kick / force_length), rotation);
            whole = whole.then(rotation);
        }
        output.energy_change[index] = mixing_energy() - first_energy + (sites ? end_field(day, index, whole) : 0);
        convert(mixing_latents.position.data(), mixing.effects, output.mixing_latents[index]);
        convert(mixing_latents.momentum.data(), mixing.effects, output.momentum[index] + sites + nuggets);
    }

    // Minus the gradient in f0 is lambda on C and -b on E. `find_forces` completes it in the buffer of lambda.
    HPCGSM_INLINE SingleBuffer& minus_d_free_field() { return censored_gradient; }

    HPCGSM_INLINE Index effect_length() const { return padded(mixing.effects); }

    HPCGSM_INLINE void begin_mixing(Index index) {
        const Index length = effect_length();
        if (length) std::fill_n(mixing_latents.position.data() + length - lanes, lanes, 0.0);
        if (length) std::fill_n(mixing_latents.momentum.data() + length - lanes, lanes, 0.0);
        convert(input.mixing_latents[index], mixing.effects, mixing_latents.position.data());
        convert(input.momentum[index] + sites + nuggets, mixing.effects, mixing_latents.momentum.data());
        convert(input.mixing_step[index], mixing.effects, mixing_step.data());
        const double* step = mixing_step.data();
        double* cosine = mixing_cosine.data();
        double* sine = mixing_sine.data();
#pragma omp simd
        for (Index k = 0; k < length; ++k) {
            const Rotation rotation = Rotation::of_step(step[k]);
            cosine[k] = rotation.cosine;
            sine[k] = rotation.sine;
        }
    }

    HPCGSM_INLINE double mixing_energy() const {
        const double* x = mixing_latents.position.data();
        const double* v = mixing_latents.momentum.data();
        return (dot(x, x, effect_length()) + dot(v, v, effect_length())) / 2;
    }

    HPCGSM_INLINE void kick_mixing(double share) {
        double* momentum = mixing_latents.momentum.data();
        const double* own_step = mixing_step.data();
        const float* outer = d_effect.data();
        const float* inner = effect_slope.data();
        const Index length = effect_length();
#pragma omp simd simdlen(8)
        for (Index k = 0; k < length; ++k) {
            const double whole = own_step[k] * (outer[k] * inner[k]);
            momentum[k] +=
                share * (whole > hardest_kick ? hardest_kick : whole < -hardest_kick ? -hardest_kick : whole);
        }
    }

    HPCGSM_INLINE void rotate_mixing() {
        double* x = mixing_latents.position.data();
        double* v = mixing_latents.momentum.data();
        const double* cosine = mixing_cosine.data();
        const double* sine = mixing_sine.data();
        const Index length = effect_length();
#pragma omp simd
        for (Index k = 0; k < length; ++k) {
            const double old = x[k];
            x[k] = cosine[k] * old + sine[k] * v[k];
            v[k] = cosine[k] * v[k] - sine[k] * old;
        }
    }

    HPCGSM_INLINE void begin_field(const DenseDay& day, Index index, const float* velocity) {
        const float* field = input.field[index];
        const Index length = whole_vectors(stride);
        std::fill_n(free_field.position.data() + length - block_sites, block_sites, 0.0f);
        convert(field, sites, free_field.position.data());
        convert(velocity, length, free_field.momentum.data());
        std::fill_n(kicks.position.data(), length, 0.0f);
        std::fill_n(kicks.momentum.data(), length, 0.0f);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            dual_weights[j] = -field[site] - covariance.sd[site] * input.nugget_noise[index][j];
            right_side[j] = -velocity[site] - covariance.sd[site] * input.momentum[index][sites + j];
        }
        day.block.solve_both(dual_weights, correction.position, right_side, correction.momentum);
    }

    HPCGSM_INLINE void find_gaps(const DenseDay& day) {
        const Index order = day.block.order;
        float* t = gap.data();
        const float* f = free_field.position.data();
        if (order) {
            const double* a = dual_weights.data();
            const double* c = correction.position.data();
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
    HPCGSM_INLINE void find_censored_gradient() {
        for (Index block = 0; block < active.block_count; ++block) {
            const Index first = active.blocks[block];
            const float* t = gap.data() + first;
            const float* inverse_sd = covariance.single_inverse_sd.data() + first;
            const float* dz_dv = at_sites.dz_dv.data() + first;
            float* lambda = censored_gradient.data() + first;
            float* d_v = d_sum.data() + first;
            float counts[block_sites];
            convert(active.flags.data() + first, block_sites, counts);
#pragma omp simd
            for (Index i = 0; i < block_sites; ++i) {
                lambda[i] = counts[i] * rough_log_cdf_slope(t[i]) * inverse_sd[i];
                d_v[i] = lambda[i] * dz_dv[i];
            }
        }
    }

    HPCGSM_INLINE void find_forces(const DenseDay& day) {
        const Index order = day.block.order;
        const Index length = whole_vectors(stride);
        mixing.effects_of_latents(mixing_latents.position.data(), effect.data(), effect_slope.data());
        mixing.blend_roughly(effect.data(), sum.data());
        tile.score(day, effect.data(), sum.data(), at_sites, above);
        day.block.solve(above.score, dual_weights);
        double d_location = 0;
        Site* listed = active.sites.data();
        if (sites) {
            find_gaps(day);
            std::fill_n(censored_gradient.data(), length, 0.0f);
            find_censored_gradient();
            add_rows<float>({covariance.single_smooth[0][0], stride, listed, active.count, listed},
                            censored_gradient.data(), nullptr, push.data(), stride);
            for (Index j = 0; j < order; ++j) right_side[j] = push[day.exceeding[j]];
            day.block.solve(right_side, reaction);
            const double explained = dot(right_side.data(), reaction.data(), order);
            force_length = std::sqrt(std::max(dot(censored_gradient.data(), push.data(), length) - explained, 0.0));
            if (mixing.has_location()) d_location = -dot(censored_gradient.data(), at_sites.dz_dx.data(), length);
        }
        for (Index j = 0; j < order; ++j) {
            const Site site = listed[active.count + j] = day.exceeding[j];
            const double d_score = -dual_weights[j] - reaction[j];
            const auto gradient = mixing.exceedance_gradient(above, j, at_sites.dlog_scale_dv[site], d_score, 1);
            d_sum[site] = gradient.in_sum;
            minus_d_free_field()[site] = -reaction[j];
            d_location -= gradient.in_x;
        }
        mixing.pullback(listed, d_sum.data(), active.count + order, d_effect.data());
        if (mixing.has_location()) d_effect[mixing.scales] = d_location;
    }

    HPCGSM_INLINE void advance_field(const DenseDay& day, double size, const Rotation& rotation) {
        free_field.advance(-size, push.data(), rotation, whole_vectors(stride));
        kicks.advance(-size, minus_d_free_field().data(), rotation, whole_vectors(stride));
        correction.advance(size, reaction.data(), rotation, padded(day.block.order));
    }

    // The latents and their momenta after the rotation and the kicks. Returns the change in their energy.
    HPCGSM_INLINE double end_part(const double* position, const float* momentum, const Rotation& whole, Index count,
                                  double* new_position, float* new_momentum) {
        const double cosine = whole.cosine;
        const double sine = whole.sine;
        const float* shift = gap.data();
        const float* impulse = push.data();
        double* change = energies.data();
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
            const double x = cosine * position[i] + sine * momentum[i];
            const double v = cosine * momentum[i] - sine * position[i];
            new_position[i] = x + shift[i];
            new_momentum[i] = v + impulse[i];
            change[i] = shift[i] * (x + 0.5 * shift[i]) + impulse[i] * (v + 0.5 * impulse[i]);
        }
        return total(change, count);
    }

    HPCGSM_INLINE double end_field(const DenseDay& day, Index index, const Rotation& whole) {
        active.flag_nonzero(kicks.position.data(), kicks.momentum.data());
        active.list_flagged();
        const Site* kicked = active.sites.data();
        sum_rows_twice<float>({covariance.root_rows[0], stride, kicked, active.count, kicked}, kicks.position.data(),
                              gap.data(), kicks.momentum.data(), push.data(), stride);
        const float* momentum = input.momentum[index];
        const double of_field_noise = end_part(input.field_noise[index], momentum, whole, sites,
                                               output.field_noise[index], output.momentum[index]);
        std::fill_n(gap.data(), nuggets, 0.0f);
        std::fill_n(push.data(), nuggets, 0.0f);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            gap[j] = covariance.sd[site] * kicks.position[site];
            push[j] = covariance.sd[site] * kicks.momentum[site];
        }
        return of_field_noise + end_part(input.nugget_noise[index], momentum + sites, whole, nuggets,
                                         output.nugget_noise[index], output.momentum[index] + sites);
    }
};

HPCGSM_INLINE void integrate_all(Integrator& integrator) { integrator.integrate_all(); }

}  // namespace

void integrate_days(const DenseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output) {
    Integrator integrator(tile, input, output);
    vectorised<integrate_all>(integrator);
}

}  // namespace hpcgsm
