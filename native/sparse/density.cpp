// This kernel finds the days' censored Gaussian log-likelihood by sparse algebra, and its gradient in all that depends
// on the parameters by reverse-mode differentiation. It runs sparse/pass.hpp in double precision. That file has the
// formula, its sources and the shapes of the working arrays. days/interface.hpp has those of the input and the output.
#include "sparse/pass.hpp"

namespace hpcgsm {
namespace {

class Evaluator {
  public:
    Evaluator(const SparseTile& tile, const DensityInput& input, const DensityOutput& output)
        : tile(tile), layout(tile.layout), input(input), output(output), pass(tile) {
        tile.to_mesh(input.field_noise, pass.field_noise.data());
        tile.to_list(input.nugget_noise, pass.nugget_noise.data());
        tile.to_effects(input.effects, pass.effect.data());
    }

    HPCGSM_INLINE void evaluate() {
        pass.condition();
        gaussian_terms();
        for (Index first = 0; first < layout.sites; first += pass.band) censored_terms(first);
        if (is_probe) randomise_gradient();
        const Buffer& of_misfit = is_probe ? probe_misfit : pass.misfit;
        pass.go_back(pass.shift.data(), of_misfit.data(), pass.preconditioned.data(), !is_probe);
        write();
    }

  private:
    static constexpr Index band_slots = SparsePass<double>::band_slots;

    const SparseTile& tile;
    const SparseLayout& layout;
    const DensityInput& input;
    const DensityOutput& output;
    const bool is_probe = input.probe_site_noise.data;
    const Index parameters = tile.parameters();
    SparsePass<double> pass;
    Buffer value = Buffer(day_lanes);
    Buffer d_beta = Buffer(day_lanes);
    Buffer factor = Buffer(band_slots);
    Buffer censored_gradient = Buffer(band_slots);
    Buffer probe_misfit;

    HPCGSM_INLINE void gaussian_terms() {
        double* total = value.data();
        for (Index first = 0; first < pass.mesh_length; first += day_lanes) {
            const double* shift = pass.shift.data() + first;
            const double* field_noise = pass.field_noise.data() + first;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) total[d] -= shift[d] * (field_noise[d] + 0.5 * shift[d]);
        }
        for (Index e = 0; e < pass.listed; ++e) {
            const double squares = (pass.nugget_noise[e] - pass.misfit[e]) * (pass.nugget_noise[e] + pass.misfit[e]);
            total[layout.slots[e] % day_lanes] += 0.5 * (squares - pass.simulated[e] * pass.preconditioned[e]) +
                                                  std::log(pass.above.dz_dx[e]) - log_root_two_pi;
        }
        for (Index day = 0; day < layout.days; ++day) total[day] += 0.5 * tile.preconditioner.log_determinants[day];
    }

    HPCGSM_INLINE void censored_terms(Index first) {
        const Index count = pass.score_band(first);
        const Index length = count * day_lanes;
        double* t = pass.gap.data();
        double* lambda = censored_gradient.data();
        double* parts = factor.data();
        float is_censored[band_slots];
        convert(layout.censored.data() + first * day_lanes, length, is_censored);
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = bounded_gap(t[i], is_censored[i] != 0);
        log_normal_cdf(t, length, parts, lambda);
        for (Index i = 0; i < count; ++i) add_multiple(value.data(), 1.0, parts + i * day_lanes, day_lanes);
        for (Index i = 0; is_probe && i < length; ++i) {
            const Index day = i % day_lanes;
            const double normal = day < layout.days ? input.probe_site_noise[day][first + i / day_lanes] : 0;
            lambda[i] = std::sqrt(std::max(lambda[i] * (lambda[i] + t[i]), 0.0)) * normal;
        }
        const double inverse_sd = 1 / pass.sd;
#pragma omp simd
        for (Index i = 0; i < length; ++i) lambda[i] *= inverse_sd;
        pass.pullback_band(first, count, lambda);
        for (Index i = 0; i < count; ++i) pullback_site(first + i, i * day_lanes);
    }

    // Of one site, whose slots in the band begin at `offset`.
    HPCGSM_INLINE void pullback_site(Index site, Index offset) {
        const double* lambda = censored_gradient.data() + offset;
        const double* f = pass.band_field.data() + offset;
        const double* t = pass.gap.data() + offset;
        const double* dz_dx = pass.at_band.dz_dx.data() + offset;
        const double* dz_dv = pass.at_band.dz_dv.data() + offset;
        const double* in_beta = pass.at_band.in_beta.data() + offset;
        double* in_sd = pass.d_covariance[parameters + 1];
        double* of_beta = d_beta.data();
        double in_log_scale[day_lanes];
        float in_base[day_lanes];
#pragma omp simd
        for (Index d = 0; d < day_lanes; ++d) {
            in_log_scale[d] = -lambda[d] * f[d];
            in_base[d] = lambda[d] * dz_dx[d];
            in_sd[d] -= lambda[d] * t[d];
            of_beta[d] += lambda[d] * dz_dv[d] * in_beta[d];
        }
        for (Index parameter = 0; parameter <= parameters; ++parameter) {
            const double share =
                parameter < parameters ? tile.covariance.log_scale_jacobian[parameter * layout.sites + site] : 1;
            add_multiple(pass.d_covariance[parameter], share, in_log_scale, day_lanes);
        }
        for (Index day = 0; day < layout.days; ++day) output.d_base[day][site] = in_base[day];
        for (Index day = 0; tile.mixing.by_odds && day < layout.days; ++day) {
            output.d_power[day][site] = -in_base[day] * pass.at_band.log_sum[offset + day];
        }
    }

    // As in dense/density.cpp. The probe's field noise is by vertex, and then by site.
    HPCGSM_INLINE void randomise_gradient() {
        tile.to_mesh(input.probe_field_noise, pass.shift.data());
        Buffer standard(pass.listed);
        probe_misfit.resize(pass.listed);
        for (Index e = 0; e < pass.listed; ++e) {
            const Index site = layout.slots[e] / day_lanes;
            const Index day = layout.slots[e] % day_lanes;
            probe_misfit[e] = input.probe_site_noise[day][site];
            standard[e] = input.probe_field_noise[day][layout.field_width + site];
        }
        tile.preconditioner.colour(standard.data(), pass.preconditioned.data());
    }

    void write() {
        std::fill_n(output.d_excess[0], layout.days * layout.most_exceedances, 0.0);
        for (Index e = 0; e < pass.listed; ++e) {
            const Index site = layout.slots[e] / day_lanes;
            const Index day = layout.slots[e] % day_lanes;
            output.d_base[day][site] = output.d_excess[day][layout.columns[e]] = pass.d_level[e];
            if (tile.mixing.by_odds) output.d_power[day][site] = -pass.d_level[e] * pass.above.log_sum[e];
            d_beta[day] += pass.d_sum[e] * pass.above.in_beta[e];
        }
        for (Index day = 0; day < layout.days; ++day) {
            output.value[day] = value[day];
            double* d_effect = output.d_effects[day];
            for (Index k = 0; k < output.d_effects.width; ++k) d_effect[k] = pass.d_effect[k * day_lanes + day];
            double* d_parameters = output.d_parameters[day];
            for (Index parameter = 0; parameter < parameters; ++parameter) {
                d_parameters[parameter] = pass.d_covariance[parameter][day];
            }
            const double in_sd = pass.d_covariance[parameters + 1][day];
            d_parameters[parameters] =
                0.5 * (pass.d_covariance[parameters][day] - in_sd * tile.covariance.ratio / pass.sd);
            d_parameters[parameters + 1] = d_beta[day];
        }
    }
};

HPCGSM_INLINE void evaluate(Evaluator& evaluator) { evaluator.evaluate(); }

}  // namespace

void evaluate_days(const SparseTile& tile, const DensityInput& input, const DensityOutput& output) {
    [[maybe_unused]] const FlushingToZero flushing;
    Evaluator evaluator(tile, input, output);
    vectorised<evaluate>(evaluator);
}

}  // namespace hpcgsm
