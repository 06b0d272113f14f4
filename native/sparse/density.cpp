// The days' log-likelihood by sparse algebra, and its derivatives in all that depends on the parameters.
#include "sparse/pass.hpp"

namespace hpcgsm {
namespace {

class Density {
  public:
    Density(const SparseTile& tile, const DensityInput& input, const DensityOutput& output)
        : tile(tile), layout(tile.layout), input(input), output(output), pass(tile) {
        tile.to_mesh(input.white, pass.white.data());
        tile.to_list(input.noise, pass.noise.data());
        tile.to_effects(input.effect, pass.effect.data());
    }

    HPCGSM_INLINE void evaluate() {
        pass.condition();
        gaussian_terms();
        for (Index first = 0; first < layout.sites; first += pass.band) censored_terms(first);
        if (is_probe) randomise_slopes();
        const Buffer& of_misfit = is_probe ? probe_misfit : pass.misfit;
        pass.go_back(pass.shift.data(), of_misfit.data(), pass.guided.data(), !is_probe);
        write();
    }

  private:
    static constexpr Index band_slots = SparsePass<double>::band_slots;

    const SparseTile& tile;
    const SparseLayout& layout;
    const DensityInput& input;
    const DensityOutput& output;
    const bool is_probe = input.probe_noise.data;
    const Index slopes = tile.slopes();
    SparsePass<double> pass;
    Buffer value = Buffer(day_lanes);
    Buffer d_beta = Buffer(day_lanes);
    Buffer factor = Buffer(band_slots);
    Buffer pull = Buffer(band_slots);
    Buffer probe_misfit;

    HPCGSM_INLINE void gaussian_terms() {
        double* total = value.data();
        for (Index first = 0; first < pass.mesh_length; first += day_lanes) {
            const double* shift = pass.shift.data() + first;
            const double* white = pass.white.data() + first;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) total[d] -= shift[d] * (white[d] + 0.5 * shift[d]);
        }
        for (Index e = 0; e < pass.listed; ++e) {
            const double squares = (pass.noise[e] - pass.misfit[e]) * (pass.noise[e] + pass.misfit[e]);
            total[layout.slots[e] % day_lanes] +=
                0.5 * (squares - pass.simulated[e] * pass.guided[e]) + std::log(pass.above.gain[e]) - log_root_two_pi;
        }
        for (Index day = 0; day < layout.days; ++day) total[day] += 0.5 * tile.guide.log_determinants[day];
    }

    HPCGSM_INLINE void censored_terms(Index first) {
        const Index count = pass.score_band(first);
        const Index length = count * day_lanes;
        double* t = pass.gap.data();
        double* lambda = pull.data();
        double* parts = factor.data();
        float is_censored[band_slots];
        convert(layout.censored.data() + first * day_lanes, length, is_censored);
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = bounded_gap(t[i], is_censored[i] != 0);
        log_normal_cdf(t, length, parts, lambda);
        for (Index i = 0; i < count; ++i) add_multiple(value.data(), 1.0, parts + i * day_lanes, day_lanes);
        for (Index i = 0; is_probe && i < length; ++i) {
            const Index day = i % day_lanes;
            const double noise = day < layout.days ? input.probe_noise[day][first + i / day_lanes] : 0;
            lambda[i] = std::sqrt(std::max(lambda[i] * (lambda[i] + t[i]), 0.0)) * noise;
        }
        const double inverse_sd = 1 / pass.sd;
#pragma omp simd
        for (Index i = 0; i < length; ++i) lambda[i] *= inverse_sd;
        pass.pull_band(first, count, lambda);
        for (Index i = 0; i < count; ++i) pull_parameters(first + i, i * day_lanes);
    }

    // Of one site, whose slots in the band begin at `place`.
    HPCGSM_INLINE void pull_parameters(Index site, Index place) {
        const double* lambda = pull.data() + place;
        const double* f = pass.band_field.data() + place;
        const double* t = pass.gap.data() + place;
        const double* gain = pass.at_band.gain.data() + place;
        const double* lever = pass.at_band.lever.data() + place;
        const double* in_beta = pass.at_band.in_beta.data() + place;
        double* in_sd = pass.d_covariance[slopes + 1];
        double* of_beta = d_beta.data();
        double in_log_scale[day_lanes];
        float in_base[day_lanes];
#pragma omp simd
        for (Index d = 0; d < day_lanes; ++d) {
            in_log_scale[d] = -lambda[d] * f[d];
            in_base[d] = lambda[d] * gain[d];
            in_sd[d] -= lambda[d] * t[d];
            of_beta[d] += lambda[d] * lever[d] * in_beta[d];
        }
        for (Index slope = 0; slope <= slopes; ++slope) {
            const double share = slope < slopes ? tile.covariance.log_scale_slopes[slope * layout.sites + site] : 1;
            add_multiple(pass.d_covariance[slope], share, in_log_scale, day_lanes);
        }
        for (Index day = 0; day < layout.days; ++day) output.d_base[day][site] = in_base[day];
        for (Index day = 0; tile.mixing.by_odds && day < layout.days; ++day) {
            output.d_power[day][site] = -in_base[day] * pass.at_band.log_sum[place + day];
        }
    }

    // As in dense/density.cpp. The probe's white noise is by vertex, and then by site.
    HPCGSM_INLINE void randomise_slopes() {
        tile.to_mesh(input.probe_white, pass.shift.data());
        Buffer standard(pass.listed);
        probe_misfit.resize(pass.listed);
        for (Index e = 0; e < pass.listed; ++e) {
            const Index site = layout.slots[e] / day_lanes;
            const Index day = layout.slots[e] % day_lanes;
            probe_misfit[e] = input.probe_noise[day][site];
            standard[e] = input.probe_white[day][layout.field_width + site];
        }
        tile.guide.colour(standard.data(), pass.guided.data());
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
            double* d_effect = output.d_effect[day];
            for (Index k = 0; k < output.d_effect.width; ++k) d_effect[k] = pass.d_effect[k * day_lanes + day];
            double* d_parameters = output.d_parameters[day];
            for (Index slope = 0; slope < slopes; ++slope) d_parameters[slope] = pass.d_covariance[slope][day];
            const double in_sd = pass.d_covariance[slopes + 1][day];
            d_parameters[slopes] = 0.5 * (pass.d_covariance[slopes][day] - in_sd * tile.covariance.ratio / pass.sd);
            d_parameters[slopes + 1] = d_beta[day];
        }
    }
};

HPCGSM_INLINE void evaluate(Density& density) { density.evaluate(); }

}  // namespace

void evaluate_days(const SparseTile& tile, const DensityInput& input, const DensityOutput& output) {
    [[maybe_unused]] const FlushingToZero flushing;
    Density density(tile, input, output);
    vectorised<evaluate>(density);
}

}  // namespace hpcgsm
