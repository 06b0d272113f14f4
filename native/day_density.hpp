// One day's log-likelihood, and its derivatives in all that depends on the parameters. See docs/sampler.md.
//
// With z the Gaussian scores, f0 = root w an unconditional field, eta standard normal noise on
// the exceedances E, sigma the nugget's standard deviation and C the censored sites:
//
//     f = f0 + G[:, E] alpha,    alpha = Sigma^-1 (z[E] - f0[E] - sigma[E] eta),    t = (z - f) / sigma
//     value = log N(z[E]; 0, Sigma) + sum over E of log dz/dx + sum over C of log Phi(t)
//
// The value is exact. The derivatives are in single precision, and leave out the sites of negligible pull.
#pragma once

#include <utility>

#include "normal.hpp"
#include "tile.hpp"

namespace hpcgsm {

struct DensityInput {
    const double* white;   // w, by site
    const double* field;   // f0, by site
    const double* noise;   // eta, by exceedance
    const double* effect;  // by effect
    // For a curvature probe, and otherwise null: a fresh unconditional field and standard normals, by site.
    const double* probe_field;
    const double* probe_noise;
};

struct DensityOutput {
    double* value;
    float* d_base;
    double* d_excess;
    float* d_power;        // by site, where the mixing has powers
    double* d_effect;      // (layers of weights, effects): each layer times the derivative in V; then that in S
    double* d_parameters;  // the covariance's parameters, log ratio, then beta
};

// Holds the workspace, so one serves all the days of a tile.
class DayDensity {
  public:
    DayDensity(const Tile& tile, double negligible_pull)
        : tile(tile), covariance(tile.covariance), stride(covariance.stride), negligible_pull(negligible_pull) {}

    HPCGSM_INLINE void evaluate(const Day& day, const DensityInput& input, const DensityOutput& output) {
        tile.score(day, input.effect, at_sites, above);
        *output.value = condition_on_exceedances(day, input);
        if (has_field) *output.value += censored_terms(day);

        // The same steps backwards.
        const bool is_probe = input.probe_noise;
        if (is_probe) {
            randomise_slopes(day, input);
        } else {
            std::copy_n(precise_score.data(), day.block.order, restoring.data());
        }
        through_conditioning(day);
        double* d_parameters = output.d_parameters;
        d_parameters[covariance.slopes] = at_censored_sites() + at_exceedances(day, input, output.d_excess);
        through_scale(output);
        for (Index slope = 0; slope < covariance.slopes; ++slope) {
            d_parameters[slope] = active.count ? through_smooth(day, slope) : 0;
            if (active.count && has_field) d_parameters[slope] += through_root(slope, input.white);
        }
        for (Index i = 0; !is_probe && i <= covariance.slopes; ++i) {
            d_parameters[i] -= 0.5 * day.block.log_determinant[1 + i];
        }
    }

  private:
    static constexpr double certain = 8.5;  // log Phi(8.5) is -1e-17
    static constexpr double unbounded = 38;  // Phi is 1 and its slope 0

    const Tile& tile;
    const Covariance& covariance;
    const Index stride;
    const double negligible_pull;
    const bool has_field = tile.layout.field_width;  // if not, all that derives from w and eta stays zero

    // By site.
    SiteScores<double> at_sites = SiteScores<double>(stride);
    Buffer free_field = Buffer(stride);   // f0
    Buffer field = Buffer(stride);        // f
    Buffer gap = Buffer(stride);          // t
    Buffer pull = Buffer(stride);         // lambda = d value / d z on C, and 0 elsewhere
    Selection active = Selection(stride);  // the sites that are near their threshold; later those with a derivative
    SingleBuffer d_field = SingleBuffer(stride);   // in f0: -lambda on C, b on E
    SingleBuffer d_nugget = SingleBuffer(stride);  // in sigma^2, less the determinant's part
    SingleBuffer d_base = SingleBuffer(stride);
    SingleBuffer d_sum = SingleBuffer(stride);  // in V
    SingleBuffer first_sum = SingleBuffer(stride);
    SingleBuffer second_sum = SingleBuffer(stride);
    // By place in the blocks that hold a site near its threshold.
    Buffer near_gap = Buffer(stride);
    Buffer near_factor = Buffer(stride);  // of Phi(t), as in LogCdf
    Buffer near_slope = Buffer(stride);
    // By exceedance.
    ExceedanceScores above = ExceedanceScores(stride);
    const Buffer& score = above.score;
    Buffer right_side = Buffer(stride);
    Buffer alpha = Buffer(stride);
    Buffer precise_score = Buffer(stride);  // a = Sigma^-1 z[E]
    Buffer restoring = Buffer(stride);      // minus the slope of the exceedances' density: a, except in a probe
    Buffer reaction = Buffer(stride);       // b = Sigma^-1 G[E, :] lambda
    // By effect.
    SingleBuffer d_effect = SingleBuffer(tile.mixing.effect_stride);

    // Leaves f in `field`, and returns the log-density of the exceedances on the scale of X.
    HPCGSM_INLINE double condition_on_exceedances(const Day& day, const DensityInput& input) {
        const Index order = day.block.order;
        if (has_field) {
            convert(input.field, covariance.sites, free_field.data());
            convert(free_field.data(), stride, field.data());
            if (order == 0) return 0;
            for (Index j = 0; j < order; ++j) {
                const Site site = day.exceeding[j];
                right_side[j] = score[j] - input.field[site] - input.noise[j] * covariance.sd[site];
            }
            day.block.solve_both(score, precise_score, right_side, alpha);
            add_rows(field.data(), alpha.data(), order, stride,
                     [&](Index j) { return covariance.smooth_row(day.exceeding[j]); });
        } else {
            day.block.solve(score, precise_score);
        }
        const double quadratic = dot(score.data(), precise_score.data(), order);
        return log_jacobian(day) - 0.5 * (quadratic + day.block.log_determinant[0]) - order * log_root_two_pi;
    }

    HPCGSM_INLINE double log_jacobian(const Day& day) const {
        double sum = 0;
        double product = 1;
        for (Index j = 0; j < day.block.order; ++j) {
            product *= above.gain[j];
            if (product < 1e-20 || product > 1e20) sum += std::log(std::exchange(product, 1));
        }
        return sum + std::log(product);
    }

    // Leaves t in `gap` and lambda in `pull`. Returns the sum of log Phi(t).
    HPCGSM_INLINE double censored_terms(const Day& day) {
        flag_near_sites(day);
        active.list_blocks();
        const Index length = active.block_count * block_sites;
        double* t = near_gap.data();
        double* factor = near_factor.data();
        double* slope = near_slope.data();
        for (Index place = 0; place < length; place += block_sites) {
            const Index first = active.blocks[place / block_sites];
            const double* by_site = gap.data() + first;
            float is_near[block_sites];
            convert(active.flags.data() + first, block_sites, is_near);
#pragma omp simd
            for (Index i = 0; i < block_sites; ++i) {
                const double own = by_site[i];
                t[place + i] = is_near[i] != 0 ? own : unbounded;
            }
        }
#pragma omp simd
        for (Index i = 0; i < length; ++i) factor[i] = mills_ratio(t[i]);
#pragma omp simd
        for (Index i = 0; i < length; ++i) slope[i] = normal_density(t[i]);
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index i = 0; i < length; ++i) {
            const LogCdf parts = log_cdf_parts(t[i], factor[i], slope[i]);
            sum += parts.offset;
            factor[i] = parts.factor;
            slope[i] = parts.slope > negligible_pull ? parts.slope : 0;
        }
        std::fill_n(pull.data(), stride, 0.0);
        for (Index place = 0; place < length; place += block_sites) {
            const Index first = active.blocks[place / block_sites];
            const double* inverse_sd = covariance.inverse_sd.data() + first;
            double* lambda = pull.data() + first;
#pragma omp simd
            for (Index i = 0; i < block_sites; ++i) lambda[i] = slope[place + i] * inverse_sd[i];
        }
        return sum + log_of_product(factor, length);
    }

    HPCGSM_INLINE void flag_near_sites(const Day& day) {
        const double* z = at_sites.score.data();
        const double* inverse_sd = covariance.inverse_sd.data();
        const double* f = field.data();
        double* t = gap.data();
        const Index length = stride;
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = (z[i] - f[i]) * inverse_sd[i];
        active.flag_below(t, certain, day.censored);
    }

    // Replaces each term's slope by a random number whose variance is that term's curvature. The backward
    // pass then gives a vector whose expected outer product is the day's Gauss-Newton matrix.
    HPCGSM_INLINE void randomise_slopes(const Day& day, const DensityInput& input) {
        for (Index site = 0; site < covariance.sites; ++site) {
            const double curvature = pull[site] * (pull[site] + gap[site] * covariance.inverse_sd[site]);
            pull[site] = std::sqrt(std::max(curvature, 0.0)) * input.probe_noise[site];
        }
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            right_side[j] = input.probe_field[site] + input.probe_noise[site] * covariance.sd[site];
        }
        day.block.solve(right_side, restoring);
    }

    HPCGSM_INLINE void through_conditioning(const Day& day) {
        std::fill_n(reaction.data(), day.block.order, 0.0);
        if (active.block_count == 0) return;
        const Index first = active.blocks[0];
        const Index length = active.blocks[active.block_count - 1] + block_sites - first;
        for (Index j = 0; j < day.block.order; ++j) {
            right_side[j] = dot(covariance.smooth_row(day.exceeding[j]) + first, pull.data() + first, length);
        }
        day.block.solve(right_side, reaction);
    }

    // This and the next set the derivatives by site, and return their part of the derivative in log ratio.
    // The ratio only scales G, so that takes no pass over a matrix.
    HPCGSM_INLINE double at_censored_sites() {
        const double* lambda = pull.data();
        const double* t = gap.data();
        const double* f = field.data();
        const double* f0 = free_field.data();
        const double* gain = at_sites.gain.data();
        const double* lever = at_sites.lever.data();
        const double* inverse_sd = covariance.inverse_sd.data();
        const double* nugget = covariance.nugget.data();
        float* in_field = d_field.data();
        float* in_nugget = d_nugget.data();
        float* in_base = d_base.data();
        float* in_sum = d_sum.data();
        const Index length = stride;
        double d_log_ratio = 0;
#pragma omp simd reduction(+ : d_log_ratio)
        for (Index i = 0; i < length; ++i) {
            const double of_nugget = -0.5 * lambda[i] * t[i] * inverse_sd[i];
            in_field[i] = -lambda[i];
            in_nugget[i] = of_nugget;
            in_base[i] = lambda[i] * gain[i];
            in_sum[i] = lambda[i] * lever[i];
            d_log_ratio += of_nugget * (nugget[i] - 1) - lambda[i] * (f[i] - 0.5 * f0[i]);
        }
        active.flag_nonzero(in_field, in_field);
        return d_log_ratio;
    }

    HPCGSM_INLINE double at_exceedances(const Day& day, const DensityInput& input, double* d_excess) {
        const double jacobian = input.probe_noise ? 0 : 1;
        double d_log_ratio = 0;
        std::fill_n(d_excess, tile.layout.most_exceedances, 0.0);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            const double d_score = -restoring[j] - reaction[j];
            const double half_square = 0.5 * precise_score[j] * restoring[j];
            const double noise = has_field ? input.noise[j] : 0;
            const double of_nugget = reaction[j] * (alpha[j] + 0.5 * noise * covariance.inverse_sd[site]);
            const auto slopes = tile.mixing.exceedance_slopes(above, j, at_sites.log_slope[site], d_score, jacobian);
            active.flags[site] = 1;
            d_field[site] = reaction[j];
            d_nugget[site] = of_nugget + half_square;
            d_base[site] = d_excess[j] = slopes.in_x;
            d_sum[site] = slopes.in_sum;
            d_log_ratio += 0.5 * score[j] * restoring[j] - half_square + of_nugget * (covariance.nugget[site] - 1) +
                           reaction[j] * (field[site] - 0.5 * free_field[site]);
        }
        active.list_flagged();
        return d_log_ratio;
    }

    HPCGSM_INLINE void through_scale(const DensityOutput& output) {
        const Mixing& mixing = tile.mixing;
        convert(d_base.data(), covariance.sites, output.d_base);
        double d_beta = 0;
        const float* in_sum = d_sum.data();
        const double* in_beta = at_sites.in_beta.data();
        const Index length = mixing.beta > 0 ? stride : 0;
#pragma omp simd reduction(+ : d_beta)
        for (Index i = 0; i < length; ++i) d_beta += in_sum[i] * in_beta[i];
        output.d_parameters[covariance.slopes + 1] = d_beta;
        for (Index layer = 0; layer < mixing.layers; ++layer) {
            mixing.pull_back(layer, active.sites.data(), d_sum.data(), active.count, d_effect.data());
            convert(d_effect.data(), mixing.effects, output.d_effect + layer * mixing.effects);
        }
        if (mixing.has_location()) output.d_effect[mixing.scales] = -total(d_base.data(), stride);
        for (Index i = 0; mixing.by_odds && i < covariance.sites; ++i) {
            output.d_power[i] = -d_base[i] * at_sites.log_sum[i];
        }
    }

    HPCGSM_INLINE double through_smooth(const Day& day, Index slope) {
        double sum = dot(d_nugget.data(), covariance.nugget_slopes.data() + slope * stride, stride);
        if (day.block.order == 0) return sum;
        std::fill_n(first_sum.data(), stride, 0.0f);
        std::fill_n(second_sum.data(), stride, 0.0f);
        add_rows_twice(first_sum.data(), alpha.data(), second_sum.data(), precise_score.data(), day.block.order, stride,
                       [&](Index j) { return covariance.single_row(1 + slope, day.exceeding[j]); });
        for (Index j = 0; j < day.block.order; ++j) sum += 0.5 * restoring[j] * second_sum[day.exceeding[j]];
        return sum + dot(d_field.data(), first_sum.data(), stride);
    }

    HPCGSM_INLINE double through_root(Index slope, const double* white) {
        const Site* sites = active.sites.data();
        std::fill_n(first_sum.data(), stride, 0.0f);
        add_rows(first_sum.data(), picked(d_field.data(), sites), active.count, stride,
                 [&](Index j) { return covariance.root_row(1 + slope, sites[j]); });
        convert(white, covariance.sites, second_sum.data());
        return dot(first_sum.data(), second_sum.data(), covariance.sites);
    }
};

HPCGSM_DISPATCH inline void evaluate_day(DayDensity& density, const Day& day, const DensityInput& input,
                                         const DensityOutput& output) noexcept {
    density.evaluate(day, input, output);
}

}  // namespace hpcgsm
