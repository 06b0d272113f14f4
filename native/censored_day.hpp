// One day's Gaussian log-likelihood and all its derivatives. docs/sampler.md derives them.
//
// With z = x / R the Gaussian scores, f0 = root w an unconditional field, eta standard normal noise on
// the exceedances E, sigma the nugget's standard deviation and C the censored sites:
//
//     f = f0 + G[:, E] alpha,    alpha = Sigma^-1 (z[E] - f0[E] - sigma[E] eta),    t = (z - f) / sigma
//     value = log N(z[E]; 0, Sigma) - sum over E of log R + sum over C of log Phi(t)
#pragma once

#include "conditioning.hpp"
#include "normal.hpp"

namespace hpcgsm {

constexpr double certain = 8.5;      // log Phi(8.5) is -1e-17
constexpr double nearly_certain = 4;  // its slope at 4 is 1e-4

struct DayInput {
    // By site.
    const double* x;
    const double* scale;  // R
    const double* white;  // w
    const double* field;  // f0
    // By exceedance.
    const double* noise;  // eta
    // For a curvature probe, and otherwise null: a fresh unconditional field and standard normals, by site.
    const double* probe_field;
    const double* probe_noise;
};

struct DayOutput {
    double* d_scale;
    double* d_white;
    double* d_noise;
    // All null when only the force on the latents is wanted.
    double* value;
    double* d_x;
    double* d_parameters;  // by derivative layer; f0 is held fixed in those that the root lacks
};

struct DayWorkspace {
    // By site.
    Buffer inverse_scale;
    Buffer score;     // z
    Buffer gap;       // t
    Buffer pull;      // lambda = d value / d z on C, and 0 elsewhere
    Buffer d_field;   // -lambda on C, b on E
    Buffer spread;    // `restoring` on E, and 0 elsewhere
    Buffer d_nugget;  // d value / d sigma^2, less the determinant's part
    SingleBuffer d_white;
    // By exceedance.
    Buffer right_side;
    Buffer alpha;
    Buffer precise_score;  // a = Sigma^-1 z[E]
    Buffer restoring;      // minus the derivative of the exceedances' density in z[E]: a, except in a probe
    Buffer reaction;       // b = Sigma^-1 G[E, :] lambda
    // By place in `near`, the sites that are close enough to their threshold to matter.
    std::vector<Index> near;
    Buffer near_gap;
    Buffer near_factor;  // of Phi(t), as in LogCdf
    Buffer near_slope;
    SingleBuffer near_weight;

    explicit DayWorkspace(Index sites)
        : inverse_scale(padded(sites)), score(inverse_scale), gap(score), pull(score), d_field(score), spread(score),
          d_nugget(score), d_white(score.size()), right_side(score), alpha(score), precise_score(score),
          restoring(score), reaction(score), near(score.size()), near_gap(score), near_factor(score),
          near_slope(score), near_weight(score.size()) {}
};

HPCGSM_INLINE void solve(const InvertedBlock& block, Index order, const Buffer& right_side, Buffer& solution) {
    const Index stride = padded(order);
    const double* inverse = block.inverse.data();
    std::fill_n(solution.data(), stride, 0.0);
    add_rows(solution.data(), right_side.data(), order, stride, [=](Index j) { return inverse + j * stride; });
}

// Takes f in work.gap. Leaves t there and lambda in work.pull, and returns the sum of log Phi(t) if `exact`.
HPCGSM_INLINE double censored_terms(const Covariance& covariance, const double* censored, bool exact,
                                    DayWorkspace& work) {
    const double far = exact ? certain : nearly_certain;
    const double* inverse_sd = covariance.inverse_sd.data();
    const double* score = work.score.data();
    double* gap = work.gap.data();
#pragma omp simd
    for (Index i = 0; i < covariance.stride; ++i) {
        const double t = (score[i] - gap[i]) * inverse_sd[i];
        gap[i] = (t > far) | (censored[i] == 0) ? far : t;
    }
    Index* near = work.near.data();
    double* near_gap = work.near_gap.data();
    Index count = 0;
    for (Index i = 0; i < covariance.sites; ++i) {
        near[count] = i;
        near_gap[count] = gap[i];
        count += gap[i] != far;  // true of NaN, which must reach the value
    }
    const Index length = padded(count);
    std::fill(near_gap + count, near_gap + length, certain);

    double* factor = work.near_factor.data();
    double* slope = work.near_slope.data();
#pragma omp simd
    for (Index i = 0; i < length; ++i) factor[i] = mills_ratio(near_gap[i]);
#pragma omp simd
    for (Index i = 0; i < length; ++i) slope[i] = normal_density(near_gap[i]);
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < length; ++i) {
        const LogCdf parts = log_cdf_parts(near_gap[i], factor[i], slope[i]);
        total += parts.offset;
        factor[i] = parts.factor;
        slope[i] = parts.slope;
    }
    std::fill_n(work.pull.data(), covariance.stride, 0.0);
    for (Index i = 0; i < count; ++i) work.pull[near[i]] = slope[i] * inverse_sd[near[i]];
    return exact ? total + log_of_product(factor, length) : 0;
}

// Replaces each term's slope by a random number whose variance is that term's curvature. The backward
// pass then gives a vector whose expected outer product is the day's Gauss-Newton matrix.
HPCGSM_INLINE void randomise_slopes(const Covariance& covariance, const std::vector<Index>& pattern,
                                    const InvertedBlock& block, const DayInput& input, DayWorkspace& work) {
    const Index order = pattern.size();
    for (Index i = 0; i < covariance.sites; ++i) {
        const double curvature = work.pull[i] * (work.pull[i] + work.gap[i] * covariance.inverse_sd[i]);
        work.pull[i] = std::sqrt(std::max(curvature, 0.0)) * input.probe_noise[i];
    }
    for (Index j = 0; j < order; ++j) {
        const Index site = pattern[j];
        work.right_side[j] = input.probe_field[site] + input.probe_noise[site] / covariance.inverse_sd[site];
    }
    solve(block, order, work.right_side, work.restoring);
}

// All but the determinant's part.
HPCGSM_INLINE void covariance_derivatives(const Covariance& covariance, const std::vector<Index>& pattern,
                                          const double* noise, DayWorkspace& work, double* d_parameters) {
    const Index order = pattern.size();
    const Index stride = covariance.stride;
    const double* inverse_sd = covariance.inverse_sd.data();
    const double* pull = work.pull.data();
    const double* gap = work.gap.data();
    const double* d_field = work.d_field.data();
    double* spread = work.spread.data();
    double* d_nugget = work.d_nugget.data();
#pragma omp simd
    for (Index i = 0; i < stride; ++i) {
        d_nugget[i] = -0.5 * pull[i] * gap[i] * inverse_sd[i];
        spread[i] = 0;
    }
    for (Index j = 0; j < order; ++j) {
        const Index site = pattern[j];
        spread[site] = work.restoring[j];
        d_nugget[site] = work.reaction[j] * (work.alpha[j] + 0.5 * noise[j] * inverse_sd[site]) +
                         0.5 * work.precise_score[j] * work.restoring[j];
    }
    for (Index layer = 1; layer < covariance.layers; ++layer) {
        double total = dot(d_nugget, covariance.nugget_row(layer), stride);
        for (Index j = 0; j < order; ++j) {
            const double* row = covariance.smooth_row(layer, pattern[j]);
            const double alpha = work.alpha[j];
            const double half_a = 0.5 * work.precise_score[j];
#pragma omp simd reduction(+ : total)
            for (Index i = 0; i < stride; ++i) total += row[i] * (alpha * d_field[i] + half_a * spread[i]);
        }
        d_parameters[layer - 1] = total;
    }
}

// From the derivative in f0 to those in w and, through the root, in the parameters.
HPCGSM_INLINE void through_root(const Covariance& covariance, const double* white, const DayOutput& output,
                                DayWorkspace& work) {
    Index* near = work.near.data();
    float* weight = work.near_weight.data();
    float* sum = work.d_white.data();
    Index count = 0;
    for (Index i = 0; i < covariance.sites; ++i) {
        near[count] = i;
        weight[count] = work.d_field[i];
        count += std::fabs(work.d_field[i]) > covariance.negligible;
    }
    for (Index layer = 0; layer < (output.d_parameters ? covariance.root_layers : 1); ++layer) {
        std::fill_n(sum, covariance.stride, 0.0f);
        add_rows(sum, weight, count, covariance.stride, [&](Index j) { return covariance.root_row(layer, near[j]); });
        if (layer == 0) {
            std::copy_n(sum, covariance.sites, output.d_white);
            continue;
        }
        double total = 0;
#pragma omp simd reduction(+ : total)
        for (Index i = 0; i < covariance.sites; ++i) total += sum[i] * white[i];
        output.d_parameters[layer - 1] += total;
    }
}

// From the derivative in z, which is in work.pull, to those in x and R.
HPCGSM_INLINE void through_scale(Index sites, const DayOutput& output, DayWorkspace& work) {
    const double* inverse_scale = work.inverse_scale.data();
    const double* score = work.score.data();
    double* slope = work.pull.data();
#pragma omp simd
    for (Index i = 0; i < sites; ++i) {
        slope[i] *= inverse_scale[i];
        output.d_scale[i] = -slope[i] * score[i];
    }
    if (output.d_x) std::copy_n(slope, sites, output.d_x);
}

HPCGSM_INLINE double log_jacobian(const std::vector<Index>& pattern, const DayWorkspace& work) {
    double total = 0;
    for (const Index site : pattern) total += std::log(work.inverse_scale[site]);
    return total;
}

HPCGSM_DISPATCH inline void evaluate_day(const Conditioning& conditioning, Index day, const DayInput& input,
                                         const DayOutput& output, DayWorkspace& work) noexcept {
    const Covariance& covariance = conditioning.covariance;
    const Layout& layout = conditioning.layout;
    const std::vector<Index>& pattern = layout.patterns[layout.pattern_of_day[day]];
    const InvertedBlock& block = conditioning.blocks[layout.pattern_of_day[day]];
    const Index order = pattern.size();
    const Index sites = covariance.sites;
    const Index stride = covariance.stride;
    const bool is_probe = input.probe_noise;

    double* inverse_scale = work.inverse_scale.data();
    double* score = work.score.data();
#pragma omp simd
    for (Index i = 0; i < sites; ++i) {
        inverse_scale[i] = 1 / input.scale[i];
        score[i] = input.x[i] * inverse_scale[i];
    }

    // The density of the exceedances.
    for (Index j = 0; j < order; ++j) work.right_side[j] = score[pattern[j]];
    solve(block, order, work.right_side, work.precise_score);
    const double quadratic = dot(work.right_side.data(), work.precise_score.data(), order);
    double value = -0.5 * (quadratic + block.log_determinant[0]) - order * log_root_two_pi;

    // The field given the exceedances, and the chance that it leaves the censored sites censored.
    for (Index j = 0; j < order; ++j) {
        const Index site = pattern[j];
        work.right_side[j] -= input.field[site] + input.noise[j] / covariance.inverse_sd[site];
    }
    solve(block, order, work.right_side, work.alpha);
    std::copy_n(input.field, sites, work.gap.data());
    add_rows(work.gap.data(), work.alpha.data(), order, stride,
             [&](Index j) { return covariance.smooth_row(0, pattern[j]); });
    value += censored_terms(covariance, layout.censored.data() + day * stride, output.value, work);
    if (output.value) *output.value = value + log_jacobian(pattern, work);

    // The same steps backwards.
    if (is_probe) {
        randomise_slopes(covariance, pattern, block, input, work);
    } else {
        std::copy_n(work.precise_score.data(), order, work.restoring.data());
    }
    for (Index j = 0; j < order; ++j) {
        work.right_side[j] = dot(covariance.smooth_row(0, pattern[j]), work.pull.data(), stride);
    }
    solve(block, order, work.right_side, work.reaction);
    const double* pull = work.pull.data();
    double* d_field = work.d_field.data();
#pragma omp simd
    for (Index i = 0; i < stride; ++i) d_field[i] = -pull[i];
    std::fill_n(output.d_noise, layout.most_exceedances, 0.0);
    for (Index j = 0; j < order; ++j) {
        const Index site = pattern[j];
        d_field[site] = work.reaction[j];
        output.d_noise[j] = work.reaction[j] / covariance.inverse_sd[site];
    }
    if (output.d_parameters) covariance_derivatives(covariance, pattern, input.noise, work, output.d_parameters);
    through_root(covariance, input.white, output, work);
    for (Index j = 0; j < order; ++j) work.pull[pattern[j]] = -work.restoring[j] - work.reaction[j];
    through_scale(sites, output, work);
    if (is_probe) return;

    // The Jacobian and the determinant.
    for (const Index site : pattern) output.d_scale[site] -= inverse_scale[site];
    for (Index layer = 1; output.d_parameters && layer < covariance.layers; ++layer) {
        output.d_parameters[layer - 1] -= 0.5 * block.log_determinant[layer];
    }
}

}  // namespace hpcgsm
