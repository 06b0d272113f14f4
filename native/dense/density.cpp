// This kernel finds the days' censored Gaussian log-likelihood by dense algebra. It conditions the field on the
// exceedances by kriging, and finds the gradient in all that depends on the parameters by reverse-mode differentiation.
// docs/algebras.md derives it under "Dense algebra".
//
// With z the Gaussian scores, f0 = root w an unconditional field, eta standard normal noise on
// the exceedances E, sigma the nugget's standard deviation and C the censored sites:
//
//     f = f0 + G[:, E] alpha,    alpha = Sigma^-1 (z[E] - f0[E] - sigma[E] eta),    t = (z - f) / sigma
//     value = log N(z[E]; 0, Sigma) + sum over E of log dz/dx + sum over C of log Phi(t)
//
// The value is exact, and the derivatives are in single precision. Products that every day takes with the same
// matrix are made for a batch of days at once.
//
// On one day w, f0, f, z and t are (sites), eta and alpha are (|E|), G and the root are (sites, sites), and Sigma is
// (|E|, |E|). days/interface.hpp gives the shapes of the input and the output.
#include <utility>

#include "dense/tile.hpp"
#include "simd/normal.hpp"

namespace hpcgsm {
namespace {

class Evaluator {
  public:
    Evaluator(const DenseTile& tile, const DensityInput& input, const DensityOutput& output)
        : tile(tile), covariance(tile.covariance), mixing(tile.mixing), input(input), output(output) {
        std::fill_n(sums[0], batch * stride, 1.0);
    }

    HPCGSM_INLINE void evaluate_all() {
        for (Index first = 0; first < tile.layout.days; first += batch) {
            const Index count = std::min(batch, tile.layout.days - first);
            if (has_field) multiply(input.field_noise.from(first), count, covariance.root, free_fields.write());
            if (is_probe) multiply(input.probe_field_noise.from(first), count, covariance.root, probe_fields.write());
            if (mixing.scales) multiply(input.effects.from(first), count, mixing.weights, sums.write());
            for (Index row = 0; row < count; ++row) evaluate(first + row, row);
            through_weights(first, count);
            for (Index parameter = 0; has_field && parameter < covariance.parameters; ++parameter) {
                through_root(parameter, first, count);
            }
        }
    }

  private:
    const DenseTile& tile;
    const DenseCovariance& covariance;
    const DenseMixing& mixing;
    const DensityInput& input;
    const DensityOutput& output;
    const Index stride = covariance.stride;
    const Index batch = product_rows * std::clamp<Index>(stride / 48, 4, 16);
    const bool has_field = tile.layout.field_width;  // if not, all that derives from w and eta stays zero
    const bool is_probe = input.probe_site_noise.data;

    // By day of the batch.
    Matrix<double> free_fields{batch, stride};  // f0
    Matrix<double> probe_fields{is_probe * batch, stride};
    Matrix<double> sums{batch, stride};     // V
    Matrix<float> d_fields{batch, stride};  // in f0: -lambda on C, b on E
    Matrix<float> d_sums{batch, stride};
    Matrix<float> products{batch, std::max(stride, mixing.layers_by_site.columns)};
    // By site.
    Scores<double> at_sites{stride};
    Buffer field = Buffer(stride);  // f
    Buffer gap = Buffer(stride);    // t
    Buffer factor = Buffer(stride);
    Buffer censored_gradient = Buffer(stride);     // lambda = d value / d z on C, and 0 elsewhere
    SingleBuffer d_nugget = SingleBuffer(stride);  // in sigma^2, less the determinant's part
    SingleBuffer d_base = SingleBuffer(stride);
    SingleBuffer first_sum = SingleBuffer(stride);
    SingleBuffer second_sum = SingleBuffer(stride);
    // By exceedance.
    ExceedanceScores above{stride};
    const Buffer& score = above.score;
    Buffer right_side = Buffer(stride);
    Buffer alpha = Buffer(stride);
    Buffer dual_weights = Buffer(stride);  // a = Sigma^-1 z[E]
    Buffer restoring = Buffer(stride);     // minus the gradient of the exceedances' density: a, except in a probe
    Buffer reaction = Buffer(stride);      // b = Sigma^-1 G[E, :] lambda
    SingleBuffer single_alpha = SingleBuffer(stride);
    SingleBuffer single_dual_weights = SingleBuffer(stride);

    HPCGSM_INLINE void evaluate(Index index, Index row) {
        const DenseDay day = tile.day(index);
        const Index order = day.block.order;
        tile.score(day, input.effects[index], sums[row], at_sites, above);
        double value = 0;
        if (has_field) {
            convert(free_fields[row], covariance.sites, output.field[index]);
            krige(day, free_fields[row], input.nugget_noise[index]);
            value = censored_terms(day);
        } else {
            day.block.solve(score, dual_weights);
        }
        output.value[index] = value + (order ? exceedance_terms(day) : 0);

        // The same steps backwards.
        if (is_probe) {
            randomise_gradient(day, probe_fields[row], input.probe_site_noise[index]);
        } else {
            convert(dual_weights.data(), padded(order), restoring.data());
        }
        if (has_field && order) {
            for (Index j = 0; j < order; ++j) {
                right_side[j] =
                    dot(covariance.smooth[day.exceeding[j]], censored_gradient.data(), whole_vectors(stride));
            }
            day.block.solve(right_side, reaction);
        }
        double* d_parameters = output.d_parameters[index];
        d_parameters[covariance.parameters] = at_censored_sites(row);
        d_parameters[covariance.parameters] += at_exceedances(day, index, row);
        through_scores(index, row);
        for (Index parameter = 0; parameter < covariance.parameters; ++parameter) {
            d_parameters[parameter] = through_smooth(day, parameter, row);
        }
        for (Index i = 0; !is_probe && i <= covariance.parameters; ++i) {
            d_parameters[i] -= 0.5 * day.block.log_determinant[1 + i];
        }
    }

    HPCGSM_INLINE void krige(const DenseDay& day, const double* free_field, const double* nugget_noise) {
        const Index order = day.block.order;
        for (Index j = 0; j < order; ++j) {
            const Site site = day.exceeding[j];
            right_side[j] = score[j] - free_field[site] - nugget_noise[j] * covariance.sd[site];
        }
        day.block.solve_both(score, dual_weights, right_side, alpha);
        add_rows<double>({covariance.smooth[0], stride, day.exceeding.data(), order}, alpha.data(), free_field,
                         field.data(), stride);
    }

    // Their log-density on the scale of X.
    HPCGSM_INLINE double exceedance_terms(const DenseDay& day) const {
        const Index order = day.block.order;
        double log_jacobian = 0;
        double product = 1;
        for (Index j = 0; j < order; ++j) {
            product *= above.dz_dx[j];
            if (product < 1e-100 || product > 1e100) log_jacobian += std::log(std::exchange(product, 1));
        }
        const double quadratic = dot(score.data(), dual_weights.data(), order);
        return log_jacobian + std::log(product) - 0.5 * (quadratic + day.block.log_determinant[0]) -
               order * log_root_two_pi;
    }

    // Leaves t in `gap` and lambda in `censored_gradient`. Returns the sum of log Phi(t).
    HPCGSM_INLINE double censored_terms(const DenseDay& day) {
        const Index length = whole_vectors(stride);
        const double* z = at_sites.score.data();
        const double* inverse_sd = covariance.inverse_sd.data();
        const double* f = field.data();
        double* t = gap.data();
        double* lambda = censored_gradient.data();
        float* is_censored = first_sum.data();
        convert(day.censored, length, is_censored);
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = bounded_gap((z[i] - f[i]) * inverse_sd[i], is_censored[i] != 0);
        const double sum = sum_log_cdf(t, length, factor.data(), lambda);
#pragma omp simd
        for (Index i = 0; i < length; ++i) lambda[i] *= inverse_sd[i];
        return sum;
    }

    // Replaces each term's derivative by a random number whose variance is that term's curvature. The backward
    // pass then gives a vector whose expected outer product is the day's Gauss-Newton matrix.
    HPCGSM_INLINE void randomise_gradient(const DenseDay& day, const double* probe_field,
                                          const double* probe_site_noise) {
        double* lambda = censored_gradient.data();
        const double* t = gap.data();
        const double* inverse_sd = covariance.inverse_sd.data();
        const Index sites = covariance.sites;
#pragma omp simd
        for (Index i = 0; i < sites; ++i) {
            const double curvature = lambda[i] * (lambda[i] + t[i] * inverse_sd[i]);
            lambda[i] = std::sqrt(curvature > 0 ? curvature : 0) * probe_site_noise[i];
        }
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            right_side[j] = probe_field[site] + probe_site_noise[site] * covariance.sd[site];
        }
        day.block.solve(right_side, restoring);
    }

    // This and the next set the derivatives by site, and return their part of the derivative in log ratio.
    // The ratio only scales G, so that takes no pass over a matrix.
    HPCGSM_INLINE double at_censored_sites(Index row) {
        const double* lambda = censored_gradient.data();
        const double* t = gap.data();
        const double* f = field.data();
        const double* f0 = free_fields[row];
        const double* dz_dx = at_sites.dz_dx.data();
        const double* dz_dv = at_sites.dz_dv.data();
        const double* inverse_sd = covariance.inverse_sd.data();
        const double* nugget = covariance.nugget.data();
        float* in_field = d_fields[row];
        float* in_nugget = d_nugget.data();
        float* in_base = d_base.data();
        float* in_sum = d_sums[row];
        const Index length = whole_vectors(stride);
        double d_log_ratio = 0;
#pragma omp simd reduction(+ : d_log_ratio)
        for (Index i = 0; i < length; ++i) {
            const double of_nugget = -0.5 * lambda[i] * t[i] * inverse_sd[i];
            in_field[i] = -lambda[i];
            in_nugget[i] = of_nugget;
            in_base[i] = lambda[i] * dz_dx[i];
            in_sum[i] = lambda[i] * dz_dv[i];
            d_log_ratio += of_nugget * (nugget[i] - 1) - lambda[i] * (f[i] - 0.5 * f0[i]);
        }
        return d_log_ratio;
    }

    HPCGSM_INLINE double at_exceedances(const DenseDay& day, Index index, Index row) {
        const double jacobian_weight = is_probe ? 0 : 1;
        const double* etas = input.nugget_noise[index];
        const double* free_field = free_fields[row];
        float* d_field = d_fields[row];
        float* d_sum = d_sums[row];
        double* d_excess = output.d_excess[index];
        double d_log_ratio = 0;
        std::fill(d_excess + day.block.order, d_excess + tile.layout.most_exceedances, 0.0);
        for (Index j = 0; j < day.block.order; ++j) {
            const Site site = day.exceeding[j];
            const double d_score = -restoring[j] - reaction[j];
            const double half_square = 0.5 * dual_weights[j] * restoring[j];
            const double eta = has_field ? etas[j] : 0;
            const double of_nugget = reaction[j] * (alpha[j] + 0.5 * eta * covariance.inverse_sd[site]);
            const auto gradient =
                mixing.exceedance_gradient(above, j, at_sites.dlog_scale_dv[site], d_score, jacobian_weight);
            d_log_ratio += 0.5 * score[j] * restoring[j] - half_square + of_nugget * (covariance.nugget[site] - 1) +
                           reaction[j] * (field[site] - 0.5 * free_field[site]);
            d_field[site] = reaction[j];
            d_nugget[site] = of_nugget + half_square;
            d_sum[site] = gradient.in_sum;
            d_base[site] = d_excess[j] = gradient.in_x;
        }
        return d_log_ratio;
    }

    HPCGSM_INLINE void through_scores(Index index, Index row) {
        convert(d_base.data(), covariance.sites, output.d_base[index]);
        double d_beta = 0;
        const float* in_sum = d_sums[row];
        const double* in_beta = at_sites.in_beta.data();
        const Index length = whole_vectors(mixing.beta > 0 ? stride : 0);
#pragma omp simd reduction(+ : d_beta)
        for (Index i = 0; i < length; ++i) d_beta += in_sum[i] * in_beta[i];
        output.d_parameters[index][covariance.parameters + 1] = d_beta;
        std::fill_n(output.d_effects[index], output.d_effects.width, 0.0);
        if (mixing.has_location()) {
            output.d_effects[index][mixing.scales] = -total(d_base.data(), whole_vectors(stride));
        }
        const float* in_base = d_base.data();
        const double* log_sum = at_sites.log_sum.data();
        float* d_power = output.d_power[index];
        const Index powers = output.d_power.width;
#pragma omp simd
        for (Index i = 0; i < powers; ++i) d_power[i] = -in_base[i] * log_sum[i];
    }

    HPCGSM_INLINE double through_smooth(const DenseDay& day, Index parameter, Index row) {
        const Index length = whole_vectors(stride);
        const Index order = day.block.order;
        double sum = dot(d_nugget.data(), covariance.nugget_jacobian.data() + parameter * stride, length);
        if (order == 0) return sum;
        convert(alpha.data(), padded_single(order), single_alpha.data());
        convert(dual_weights.data(), padded_single(order), single_dual_weights.data());
        const RowList<float> rows{covariance.single_smooth[1 + parameter][0], stride, day.exceeding.data(), order};
        if (has_field) {
            sum_rows_twice(rows, single_alpha.data(), first_sum.data(), single_dual_weights.data(),
                           second_sum.data(), stride);
            sum += dot(d_fields[row], first_sum.data(), length);
        } else {
            add_rows<float>(rows, single_dual_weights.data(), nullptr, second_sum.data(), stride);
        }
        for (Index j = 0; j < order; ++j) sum += 0.5 * restoring[j] * second_sum[day.exceeding[j]];
        return sum;
    }

    HPCGSM_INLINE void through_weights(Index first, Index count) {
        multiply(d_sums.read(), count, mixing.layers_by_site, products.write());
        for (Index row = 0; row < count; ++row) {
            for (Index layer = 0; layer < mixing.blend.layers; ++layer) {
                convert(products[row] + layer * mixing.scales, mixing.scales,
                        output.d_effects[first + row] + layer * mixing.effects);
            }
        }
    }

    HPCGSM_INLINE void through_root(Index parameter, Index first, Index count) {
        multiply(d_fields.read(), count, covariance.single_roots[1 + parameter], products.write());
        std::fill(second_sum.begin(), second_sum.end(), 0.0f);
        for (Index row = 0; row < count; ++row) {
            convert(input.field_noise[first + row], covariance.sites, second_sum.data());
            output.d_parameters[first + row][parameter] += dot(products[row], second_sum.data(), whole_vectors(stride));
        }
    }
};

HPCGSM_INLINE void evaluate_all(Evaluator& evaluator) { evaluator.evaluate_all(); }

}  // namespace

void evaluate_days(const DenseTile& tile, const DensityInput& input, const DensityOutput& output) {
    Evaluator evaluator(tile, input, output);
    vectorised<evaluate_all>(evaluator);
}

}  // namespace hpcgsm
