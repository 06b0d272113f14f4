// One day's Gaussian log-likelihood and all its derivatives. docs/sampler.md derives them.
//
// With z the Gaussian scores, f0 an unconditional field, eta standard normal noise on the
// exceedances E, sigma the nugget's standard deviation and C the censored sites:
//
//     f = f0 + G[:, E] alpha,    alpha = Sigma^-1 (z[E] - f0[E] - sigma[E] eta)
//     value = log N(z[E]; 0, Sigma) + sum over C of log Phi(t),    t = (z - f) / sigma
#pragma once

#include "conditioning.hpp"
#include "normal.hpp"

namespace hpcgsm {

struct DayInput {
    const double* score;  // z, by site
    const double* field;  // f0, by site
    const double* noise;  // eta, by exceedance
    // For a curvature probe, and otherwise null: a fresh unconditional field and standard normals, by site.
    const double* probe_field;
    const double* probe_noise;
};

struct DayOutput {
    double* value;
    double* d_score;
    double* d_field;
    double* d_noise;
    double* d_parameters;  // by derivative layer, with f0 held fixed; null when not wanted
};

struct DayWorkspace {
    // By site.
    Buffer gap;       // t
    Buffer factor;    // of Phi(t), as in LogCdf
    Buffer pull;      // lambda = d value / d z on C, and 0 elsewhere
    Buffer d_field;   // -lambda on C, b on E
    Buffer spread;    // `restoring` on E, and 0 elsewhere
    Buffer d_nugget;  // d value / d sigma^2, less the determinant's part
    // By exceedance.
    Buffer right_side;
    Buffer alpha;
    Buffer precise_score;  // a = Sigma^-1 z[E]
    Buffer restoring;      // minus the derivative of the exceedances' density in z[E]: a, except in a probe
    Buffer reaction;       // b = Sigma^-1 G[E, :] lambda

    explicit DayWorkspace(Index sites)
        : gap(padded(sites)), factor(gap), pull(gap), d_field(gap), spread(gap), d_nugget(gap), right_side(gap),
          alpha(gap), precise_score(gap), restoring(gap), reaction(gap) {}
};

// target += the sum over j < count of weight[j] * row_of(j), four rows to a pass.
template <class RowOf>
HPCGSM_INLINE void add_rows(double* target, const double* weight, Index count, Index length, RowOf row_of) {
    Index j = 0;
    for (; j + 4 <= count; j += 4) {
        const double *r0 = row_of(j), *r1 = row_of(j + 1), *r2 = row_of(j + 2), *r3 = row_of(j + 3);
        const double w0 = weight[j], w1 = weight[j + 1], w2 = weight[j + 2], w3 = weight[j + 3];
#pragma omp simd
        for (Index i = 0; i < length; ++i) target[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i];
    }
    for (; j < count; ++j) add_multiple(target, weight[j], row_of(j), length);
}

HPCGSM_INLINE void solve(const InvertedBlock& block, Index order, const Buffer& right_side, Buffer& solution) {
    const Index stride = padded(order);
    const double* inverse = block.inverse.data();
    std::fill_n(solution.data(), stride, 0.0);
    add_rows(solution.data(), right_side.data(), order, stride, [=](Index j) { return inverse + j * stride; });
}

// Takes f in work.gap. Leaves t there and lambda in work.pull, and returns the sum of log Phi(t).
HPCGSM_INLINE double censored_terms(const Covariance& covariance, const double* censored, const double* score,
                                    DayWorkspace& work) {
    constexpr double certain = 9;  // log Phi(9) is -1e-19; going on would only breed subnormal numbers
    const double* inverse_sd = covariance.inverse_sd.data();
    double* gap = work.gap.data();
    double* pull = work.pull.data();
    double* factor = work.factor.data();
    const Index sites = covariance.sites;
    const Index stride = covariance.stride;
#pragma omp simd
    for (Index i = 0; i < sites; ++i) {
        const double t = (score[i] - gap[i]) * inverse_sd[i];
        gap[i] = t > certain ? certain : t;
    }
#pragma omp simd
    for (Index i = 0; i < stride; ++i) factor[i] = mills_ratio(gap[i]);
#pragma omp simd
    for (Index i = 0; i < stride; ++i) pull[i] = normal_density(gap[i]);
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < stride; ++i) {
        const LogCdf parts = log_cdf_parts(gap[i], factor[i], pull[i]);
        total += censored[i] * parts.offset;
        factor[i] = censored[i] != 0 ? parts.factor : 1;
        pull[i] = censored[i] * parts.slope * inverse_sd[i];
    }
    return total + log_of_product(factor, stride);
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

HPCGSM_DISPATCH inline void evaluate_day(const Conditioning& conditioning, Index day, const DayInput& input,
                                         const DayOutput& output, DayWorkspace& work) noexcept {
    const Covariance& covariance = conditioning.covariance;
    const Layout& layout = conditioning.layout;
    const std::vector<Index>& pattern = layout.patterns[layout.pattern_of_day[day]];
    const InvertedBlock& block = conditioning.blocks[layout.pattern_of_day[day]];
    const Index order = pattern.size();
    const Index sites = covariance.sites;
    const Index stride = covariance.stride;

    // The density of the exceedances.
    for (Index j = 0; j < order; ++j) work.right_side[j] = input.score[pattern[j]];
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
    value += censored_terms(covariance, layout.censored.data() + day * stride, input.score, work);
    *output.value = value;

    // The same steps backwards.
    if (input.probe_noise) {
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
    std::copy_n(pull, sites, output.d_score);
    std::fill_n(output.d_noise, layout.most_exceedances, 0.0);
    for (Index j = 0; j < order; ++j) {
        const Index site = pattern[j];
        d_field[site] = work.reaction[j];
        output.d_score[site] = -work.restoring[j] - work.reaction[j];
        output.d_noise[j] = work.reaction[j] / covariance.inverse_sd[site];
    }
    std::copy_n(d_field, sites, output.d_field);
    if (!output.d_parameters) return;
    covariance_derivatives(covariance, pattern, input.noise, work, output.d_parameters);
    if (input.probe_noise) return;
    for (Index layer = 1; layer < covariance.layers; ++layer) {
        output.d_parameters[layer - 1] -= 0.5 * block.log_determinant[layer];
    }
}

}  // namespace hpcgsm
