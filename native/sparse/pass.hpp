// This makes one pass through the days' log-likelihood by sparse algebra, and one back for its gradient. Kriging is
// done roughly, by Chebyshev iteration with the preconditioner B of Vecchia (1988), and is treated as a change of
// variables. docs/algebras.md derives it under "Sparse algebra".
//
// With R = P K^-1, and the other names as in dense/density.cpp:
//
//     s = (R w)[E] + sigma eta,    alpha = about Sigma^-1 (z[E] - s), by the preconditioner's iterations
//     shift = R[E, :]' alpha,    f = R (w + shift),    misfit = (z - f)[E] / sigma
//     value = (|w|^2 - |w + shift|^2 + |eta|^2 - |misfit|^2) / 2 + log N(s; 0, B^-1)
//             + sum over E of log dz/dx + sum over C of log Phi((z - f) / sigma)
//
// Its mean over w and eta is the censored likelihood, however poor alpha and B are. In single precision the pass
// gives the forces on the latents. In double it keeps its solutions, from which the parameters' derivatives follow.
//
// An array on the mesh, such as w, is (vertices, day_lanes). One on E, such as eta, s or alpha, lists all the days'
// exceedances in the layout's order. One on a band of sites, such as t, is (band, day_lanes).
#pragma once

#include "simd/normal.hpp"
#include "sparse/tile.hpp"

namespace hpcgsm {

template <class T>
class SparsePass {
  public:
    static constexpr bool is_exact = std::is_same_v<T, double>;
    static constexpr Index band = 16;  // sites that are scored at once
    static constexpr Index band_slots = band * day_lanes;

    const SparseTile& tile;
    const SparseLayout& layout = tile.layout;
    const SparseCovariance& covariance = tile.covariance;
    const Mixing& mixing = tile.mixing;
    const Index mesh_length = covariance.vertices * day_lanes;
    const Index listed = layout.exceedances();
    const Index list_length = padded_single(listed);
    const Index iterations = tile.preconditioner.iterations();
    const T sd = covariance.sd;

    // The caller sets these.
    Aligned<T> field_noise = Aligned<T>(mesh_length);
    Aligned<T> nugget_noise = Aligned<T>(list_length);
    Aligned<T> effect = Aligned<T>(mixing.effects * day_lanes, 1);
    // `condition` sets these.
    Aligned<T> shift = Aligned<T>(mesh_length);
    Aligned<T> field = Aligned<T>(mesh_length);  // K^-1 (w + shift)
    Scores<T> above{list_length};
    Aligned<T> simulated = Aligned<T>(list_length);       // s
    Aligned<T> preconditioned = Aligned<T>(list_length);  // B s
    Aligned<T> misfit = Aligned<T>(list_length);
    // `score_band` sets these.
    Scores<T> at_band{band_slots};
    Aligned<T> band_field = Aligned<T>(band_slots);
    Aligned<T> gap = Aligned<T>(band_slots);  // t
    // The derivatives. `d_field_noise` leaves out the term -shift.
    Aligned<T> d_field_noise = Aligned<T>(mesh_length);
    Aligned<T> d_nugget_noise = Aligned<T>(list_length);
    Aligned<T> d_level = Aligned<T>(list_length);
    Aligned<T> d_sum = Aligned<T>(list_length);
    Aligned<T> d_effect = Aligned<T>((is_exact ? mixing.blend.layers : 1) * mixing.effects * day_lanes);
    // These, by lane, only in double precision: in each of the covariance's parameters, log P, and sigma.
    Matrix<double> d_covariance{covariance.parameters + 2, day_lanes};

    explicit SparsePass(const SparseTile& tile) : tile(tile) {}

    HPCGSM_INLINE void condition() {
        score_exceedances();
        std::fill(shift.begin(), shift.end(), T{0});
        std::fill(d_effect.begin(), d_effect.end(), T{0});
        std::fill(d_mesh_censored.begin(), d_mesh_censored.end(), T{0});
        std::fill(alpha.begin(), alpha.end(), T{0});
        convert(field_noise.data(), mesh_length, field.data());
        covariance.factor.solve(field.data());
        if (is_exact) solutions[0] = field;
        for (Index e = 0; e < listed; ++e) {
            simulated[e] = covariance.at_slot(field.data(), layout.slots[e]) + sd * nugget_noise[e];
            residual[e] = above.score[e] - simulated[e];
        }
        tile.preconditioner.apply(simulated.data(), preconditioned.data());
        for (Index iteration = 0; iteration < iterations; ++iteration) {
            Aligned<T>& correction = corrections[is_exact * iteration];
            Aligned<T>& first = solutions[is_exact * (2 * iteration + 1)];
            Aligned<T>& second = solutions[is_exact * (2 * iteration + 2)];
            tile.preconditioner.correct(iteration, residual.data(), correction.data());
            std::fill(first.begin(), first.end(), T{0});
            covariance.spread(layout.slots, correction.data(), first.data());
            covariance.factor.solve(first.data());
            add_multiple(shift.data(), T{1}, first.data(), mesh_length);
            if (is_exact) second = first;
            covariance.factor.solve(second.data());
            add_multiple(field.data(), T{1}, second.data(), mesh_length);
            for (Index e = 0; e < listed; ++e) {
                residual[e] -= covariance.at_slot(second.data(), layout.slots[e]) + sd * sd * correction[e];
                alpha[e] += correction[e];
            }
        }
        for (Index e = 0; e < listed; ++e) misfit[e] = nugget_noise[e] + sd * alpha[e] + residual[e] / sd;
    }

    // Of the sites from `first` on. Gives their number.
    HPCGSM_INLINE Index score_band(Index first) {
        const Index count = std::min(band, layout.sites - first);
        for (Index i = 0; i < count; ++i) {
            const Index site = first + i;
            const T* weight = covariance.weights.in<T>() + 3 * site;
            const Place* corner = covariance.corners.data() + 3 * site;
            const T* a = field.data() + corner[0] * day_lanes;
            const T* b = field.data() + corner[1] * day_lanes;
            const T* c = field.data() + corner[2] * day_lanes;
            const T base = tile.base[site];
            const T power = mixing.by_odds ? mixing.power.in<T>()[site] : 0;
            const T* location = locations();
            T* f = band_field.data() + i * day_lanes;
            T* level = levels.data() + i * day_lanes;
            T* exponent = exponents.data() + i * day_lanes;
            T* sum = sums.data() + i * day_lanes;
            const T empty = mixing.scales ? 0 : 1;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) {
                f[d] = weight[0] * a[d] + weight[1] * b[d] + weight[2] * c[d];
                level[d] = base - location[d];
                exponent[d] = power;
                sum[d] = empty;
            }
            for (Index pair = mixing.blend.starts[site]; pair < mixing.blend.starts[site + 1]; ++pair) {
                add_multiple<T>(sum, mixing.blend.weights[pair], effect.data() + mixing.blend.knots[pair] * day_lanes,
                                day_lanes);
            }
        }
        const Index length = count * day_lanes;
        mixing.score(sums.data(), levels.data(), T{0}, exponents.data(), length, at_band);
        const T* z = at_band.score.data();
        const T* f = band_field.data();
        const T inverse_sd = 1 / sd;
        T* t = gap.data();
#pragma omp simd
        for (Index i = 0; i < length; ++i) t[i] = (z[i] - f[i]) * inverse_sd;
        return count;
    }

    // Takes lambda at the sites that were last scored.
    HPCGSM_INLINE void pullback_band(Index first, Index count, const T* censored_gradient) {
        for (Index i = 0; i < count; ++i) {
            const Index site = first + i;
            const T* lambda = censored_gradient + i * day_lanes;
            for (Index c = 3 * site; c < 3 * site + 3; ++c) {
                add_multiple(d_mesh_censored.data() + covariance.corners[c] * day_lanes,
                             -covariance.weights.in<T>()[c], lambda, day_lanes);
            }
            const T* dz_dv = at_band.dz_dv.data() + i * day_lanes;
            T in_sum[day_lanes];
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) in_sum[d] = lambda[d] * dz_dv[d];
            for_each_weight(site, [&](T* target, T weight) __attribute__((always_inline)) {
                add_multiple(target, weight, in_sum, day_lanes);
            });
            if (!mixing.has_location()) continue;
            const T* dz_dx = at_band.dz_dx.data() + i * day_lanes;
            T* d_location = d_effect.data() + mixing.scales * day_lanes;
#pragma omp simd
            for (Index d = 0; d < day_lanes; ++d) d_location[d] -= lambda[d] * dz_dx[d];
        }
    }

    // The first three are minus the gradients in w + shift, in the misfit and in s, which a probe makes random.
    HPCGSM_INLINE void go_back(const T* of_field_noise, const T* of_misfit, const T* of_simulated, T jacobian_weight) {
        Aligned<T>& d_score = d_level;
        Aligned<T>& d_alpha = residual;
        for (Index e = 0; e < listed; ++e) {
            d_field[e] = of_misfit[e] / sd;
            d_score[e] = -d_field[e];
            d_nugget_noise[e] = jacobian_weight * nugget_noise[e];
            d_alpha[e] = 0;
            if (is_exact) in_sd(e) += d_field[e] * misfit[e];
        }
        for (Index iteration = iterations - 1; iteration >= 0; --iteration) {
            const Aligned<T>& correction = corrections[is_exact * iteration];
            through_field(2 * iteration + 2);
            T* adjoint = d_field_noise.data();
            const T* own = field_noise.data();
#pragma omp simd
            for (Index i = 0; i < mesh_length; ++i) adjoint[i] -= of_field_noise[i] + jacobian_weight * own[i];
            covariance.factor.solve(adjoint);
            if (is_exact) through_solve(solutions[2 * iteration + 1].data(), adjoint, correction.data());
            for (Index e = 0; e < listed; ++e) {
                d_correction[e] = covariance.at_slot(adjoint, layout.slots[e]) + d_alpha[e];
            }
            tile.preconditioner.correct(iteration, d_correction.data(), d_residual.data());
            for (Index e = 0; e < listed; ++e) {
                d_score[e] += d_residual[e];
                d_field[e] -= d_residual[e];
                d_nugget_noise[e] -= sd * d_residual[e];
                d_alpha[e] -= sd * sd * d_residual[e];
                if (is_exact) in_sd(e) -= d_residual[e] * (nugget_noise[e] + 2 * sd * (alpha[e] -= correction[e]));
            }
        }
        for (Index e = 0; e < listed; ++e) {
            d_field[e] -= of_simulated[e];
            d_nugget_noise[e] -= sd * of_simulated[e];
            if (is_exact) in_sd(e) -= of_simulated[e] * nugget_noise[e];
        }
        through_field(0);
        through_scores(jacobian_weight);
    }

  private:
    Aligned<T> d_mesh_censored = Aligned<T>(mesh_length);  // -P' lambda: the censored terms' gradient in `field`
    std::vector<Aligned<T>> solutions{std::size_t(is_exact ? 2 * iterations + 1 : 1), Aligned<T>(mesh_length)};
    std::vector<Aligned<T>> corrections{std::size_t(is_exact ? iterations : 1), Aligned<T>(list_length)};
    Aligned<T> alpha = Aligned<T>(list_length);
    Aligned<T> residual = Aligned<T>(list_length);
    Aligned<T> d_field = Aligned<T>(list_length);
    Aligned<T> d_correction = Aligned<T>(list_length);
    Aligned<T> d_residual = Aligned<T>(list_length);
    Aligned<T> dlog_jacobian_dx = Aligned<T>(list_length);
    // By slot of a band, or by exceedance.
    Aligned<T> sums = Aligned<T>(std::max(list_length, band_slots), 1);
    Aligned<T> levels = Aligned<T>(sums.size());
    Aligned<T> exponents = Aligned<T>(sums.size());
    const Aligned<T> no_locations = Aligned<T>(day_lanes);

    HPCGSM_INLINE const T* locations() const {
        return mixing.has_location() ? effect.data() + mixing.scales * day_lanes : no_locations.data();
    }

    HPCGSM_INLINE double& in_sd(Index e) {
        return d_covariance[covariance.parameters + 1][layout.slots[e] % day_lanes];
    }

    // Visits the lanes of `d_effect` that the site's V bears on.
    template <class Visit>
    HPCGSM_INLINE void for_each_weight(Index site, Visit visit) {
        const Blend& blend = mixing.blend;
        for (Index layer = 0; layer < (is_exact ? blend.layers : 1); ++layer) {
            T* own = d_effect.data() + layer * mixing.effects * day_lanes;
            for (Index pair = blend.starts[site]; pair < blend.starts[site + 1]; ++pair) {
                visit(own + blend.knots[pair] * day_lanes, blend.weight(layer, pair));
            }
        }
    }

    HPCGSM_INLINE void score_exceedances() {
        for (Index e = 0; e < listed; ++e) {
            const Index site = layout.slots[e] / day_lanes;
            const Index lane = layout.slots[e] % day_lanes;
            T sum = mixing.scales ? 0 : 1;
            for (Index pair = mixing.blend.starts[site]; pair < mixing.blend.starts[site + 1]; ++pair) {
                sum += static_cast<T>(mixing.blend.weights[pair]) * effect[mixing.blend.knots[pair] * day_lanes + lane];
            }
            sums[e] = sum;
            levels[e] = tile.levels[e] - locations()[lane];
            exponents[e] = mixing.by_odds ? mixing.power.in<T>()[site] : 0;
        }
        mixing.score(sums.data(), levels.data(), T{0}, exponents.data(), list_length, above);
        for (Index e = 0; mixing.by_odds && e < listed; ++e) {
            dlog_jacobian_dx[e] = dlog_jacobian_du_at(levels[e] - exponents[e] * above.log_sum[e],
                                                         above.score[e], above.dz_dx[e]);
        }
    }

    // From the derivative in z, which `d_level` holds, to those in x, V and the effects.
    HPCGSM_INLINE void through_scores(T jacobian_weight) {
        for (Index e = 0; e < listed; ++e) {
            const Index lane = layout.slots[e] % day_lanes;
            const T d_score = d_level[e];
            d_level[e] = d_score * above.dz_dx[e] + jacobian_weight * dlog_jacobian_dx[e];
            d_sum[e] = -above.dlog_scale_dv[e] *
                       (mixing.by_odds ? d_level[e] : d_score * above.score[e] + jacobian_weight);
            for_each_weight(layout.slots[e] / day_lanes, [&](T* target, T weight) __attribute__((always_inline)) {
                target[lane] += weight * d_sum[e];
            });
            if (mixing.has_location()) d_effect[mixing.scales * day_lanes + lane] -= d_level[e];
        }
    }

    // Back through one of the solutions that add up to the field. Leaves the derivative in its right side.
    HPCGSM_INLINE void through_field(Index solution) {
        convert(d_mesh_censored.data(), mesh_length, d_field_noise.data());
        covariance.spread(layout.slots, d_field.data(), d_field_noise.data());
        covariance.factor.solve(d_field_noise.data());
        if (is_exact) through_solve(d_field_noise.data(), solutions[solution].data(), d_field.data());
    }

    // Adds the derivatives of a' P K^-1 b, for `left` = K^-1 P' a and `right` = K^-1 b. `at_list` is a on E.
    HPCGSM_INLINE void through_solve(const T* left, const T* right, const T* at_list) {
        for (Index parameter = 0; parameter < covariance.parameters; ++parameter) {
            const Compressed& change = covariance.operators[parameter];
            double* total = d_covariance[parameter];
            for (Index row = 0; row < covariance.vertices; ++row) {
                for (Index entry = change.starts[row]; entry < change.starts[row + 1]; ++entry) {
                    const T* other = right + Index{change.places[entry]} * day_lanes;
                    const double value = change.values[entry];
#pragma omp simd
                    for (Index d = 0; d < day_lanes; ++d) total[d] -= value * left[row * day_lanes + d] * other[d];
                }
            }
        }
        for (Index e = 0; e < listed; ++e) {
            const Place slot = layout.slots[e];
            const double term = at_list[e] * covariance.at_slot(right, slot);
            for (Index parameter = 0; parameter < covariance.parameters; ++parameter) {
                d_covariance[parameter][slot % day_lanes] +=
                    term * covariance.log_scale_jacobian[parameter * layout.sites + slot / day_lanes];
            }
            d_covariance[covariance.parameters][slot % day_lanes] += term;
        }
    }
};

}  // namespace hpcgsm
