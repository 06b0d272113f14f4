// This makes one pass through the sites for a group of days' censored Gaussian log-likelihood, and one back for its
// gradient. It is the separation of variables of Genz (1992), which econometricians know as the GHK simulator.
// docs/algebras.md derives it under "Sequential algebra".
//
// At each site in turn, m and sd are its regression's mean and standard deviation, and c is the score of its datum or
// threshold. A look-ahead gives a shift and a narrowing, which are otherwise 0 and 1.
//
//     an exceedance:   z = c,   e = (z - m) / sd,   value += log phi(e) - log sd
//     any other:       s = narrowing sd,   t = (c - m - shift) / s,   Phi(u) = Phi(w) Phi(t),   z = m + shift + s u,
//                      e = (z - m) / sd,   value += log Phi(t) + log narrowing + (u^2 - e^2) / 2
//
// A missing value has no bound t. The mean of exp(value) over the standard normal w is the censored likelihood.
// The terms are in single precision and their sum in double. Every array by site is (sites, day_group).
#pragma once

#include "sequential/lanes.hpp"
#include "sequential/tile.hpp"
#include "simd/truncated.hpp"

namespace hpcgsm {

// With `IsDensity` it gives the value and the gradient in the field's parameters. Otherwise it gives that in w.
template <bool IsDensity>
class SequentialPass {
  public:
    const SequentialTile& tile;
    const Regressions& regressions = tile.regressions;
    const Ordering& ordering = regressions.ordering;
    const Index sites = ordering.sites;
    const Index slots = sites * day_group;

    // The caller sets w, and puts c in z.
    SingleBuffer field_noise = SingleBuffer(slots);
    SingleBuffer z = SingleBuffer(slots + day_group);
    // `go_forward` sets z and this.
    double value[day_group];
    // `go_back` sets these.
    SingleBuffer d_score = SingleBuffer(slots + day_group);  // in c, and on the way there in z
    SingleBuffer d_field_noise = SingleBuffer(IsDensity ? 0 : slots);
    Matrix<float> d_parameters{regressions.derivatives, day_group};

    explicit SequentialPass(const SequentialTile& tile) : tile(tile) {}

    HPCGSM_INLINE void turn_to(Index number) {
        group = &tile.layout.groups[number];
        ahead = &tile.lookaheads.groups[number];
        follow(ahead->weights, ahead->slots.size(), weights);
        follow(ahead->log_narrowing, ahead->lanes.size(), narrowings);
        float* each = narrowings.data();
        const Index count = narrowings.size();
#pragma omp simd
        for (Index i = 0; i < count; ++i) each[i] = vector_exp(each[i] < 20 ? each[i] : 20);
    }

    HPCGSM_INLINE void go_forward() {
        std::fill_n(value, day_group, 0.0);
        for (Index position = 0; position < sites; ++position) draw(position);
    }

    // A probe gives two standard normals for each slot, which take the place of the terms' derivatives.
    HPCGSM_INLINE void go_back(const float* of_residual = nullptr, const float* of_bound = nullptr) {
        std::fill(d_score.begin(), d_score.end(), 0.0f);
        std::fill_n(d_parameters[0], regressions.derivatives * day_group, 0.0f);
        for (Index position = sites - 1; position >= 0; --position) undraw(position, of_residual, of_bound);
    }

  private:
    struct alignas(64) Step {
        Truncated<day_group> drawn;  // u
        float bound[day_group];      // t
        float residual[day_group];   // e
        float narrowing[day_group];
    };

    const DayGroup* group = nullptr;
    const GroupLookaheads* ahead = nullptr;
    SingleBuffer weights;
    SingleBuffer narrowings;
    std::vector<Step> steps = std::vector<Step>(sites);  // by position
    SingleBuffer d_mean = SingleBuffer(slots);

    // Gives the look-aheads' numbers at the tile's parameters, from their layers.
    HPCGSM_INLINE void follow(const SingleBuffer& layers, Index count, SingleBuffer& followed) const {
        followed.assign(layers.begin(), layers.begin() + count);
        for (Index k = 0; k < regressions.derivatives; ++k) {
            add_multiple(followed.data(), tile.offsets[k], layers.data() + (1 + k) * count, count);
        }
    }

    HPCGSM_INLINE void regress(Index position, Index layer, float* mean) const {
        const Index start = ordering.starts[position];
        weigh_rows(z.data(), ordering.parents.data() + start,
                   regressions.coefficients.data() + layer * ordering.links() + start,
                   ordering.starts[position + 1] - start, mean);
    }

    HPCGSM_INLINE void add_shifts(Index position, const float* weight, float* shift) const {
        const Slot* slot = ahead->slots.data();
        const float* known = z.data();
        for (Index i = ahead->term_starts[position]; i < ahead->term_starts[position + 1]; i += terms_at_once) {
            shift[slot[i] & (day_group - 1)] +=
                (weight[i] * known[slot[i]] + weight[i + 1] * known[slot[i + 1]]) +
                (weight[i + 2] * known[slot[i + 2]] + weight[i + 3] * known[slot[i + 3]]);
        }
    }

    HPCGSM_INLINE void draw(Index position) {
        const Index offset = ordering.order[position] * day_group;
        const float sd = regressions.sd[position];
        const float inverse_sd = 1 / sd;
        Step& step = steps[position];
        float* mean = z.data() + slots;
        float* own = z.data() + offset;
        float shift[day_group];
        int kind[day_group];
        float factor[day_group];
        regress(position, 0, mean);
        fill_lanes(shift, 0.0f);
        fill_lanes(step.narrowing, 1.0f);
        for (Index i = ahead->starts[position]; i < ahead->starts[position + 1]; ++i) {
            step.narrowing[ahead->lanes[i]] = narrowings[i];
        }
        add_shifts(position, weights.data(), shift);
        convert(group->kinds.data() + offset, day_group, kind);
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) {
            const float t = (own[i] - mean[i] - shift[i]) * (inverse_sd / step.narrowing[i]);
            step.bound[i] = (kind[i] == censored_value) & !(t > no_bound) ? t : no_bound;
        }
        truncate(field_noise.data() + offset, step.bound, step.drawn, factor);
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) {
            const bool exceeds = kind[i] == exceeding_value;
            const float drawn = shift[i] * inverse_sd + step.narrowing[i] * step.drawn.value[i];
            step.residual[i] = exceeds ? (own[i] - mean[i]) * inverse_sd : drawn;
            own[i] = exceeds ? own[i] : mean[i] + sd * drawn;
        }
        if constexpr (IsDensity) {
            add_terms(step, kind, field_noise.data() + offset, factor, regressions.log_sd[position] + log_root_two_pi);
        }
    }

    HPCGSM_INLINE void add_terms(const Step& step, const int* kind, const float* noise, const float* factor,
                                 double log_constant) {
        float term[day_group];
        float exceeds[day_group];
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) {
            const float t = step.bound[i];
            const float u = step.drawn.value[i];
            const float e = step.residual[i];
            const float drawn = log_of_positive(factor[i] * step.narrowing[i]) - (t < 0 ? t : 0) * t / 2;
            exceeds[i] = kind[i] == exceeding_value;
            const float steered = (u - e) * (u + e) / 2 + 0 * noise[i];  // passes on a NaN
            term[i] = kind[i] == exceeding_value ? -e * e / 2 : drawn + steered;
        }
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) value[i] += term[i] - exceeds[i] * log_constant;
    }

    // Sets what stands for the terms' derivatives in e, in u and in t.
    HPCGSM_INLINE void pull(const Step& step, const float* of_residual, const float* of_bound, float* d_residual,
                            float* d_drawn, float* d_bound) const {
        if (!of_residual) {
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) {
                d_residual[i] = -step.residual[i];
                d_drawn[i] = step.drawn.value[i] - step.residual[i] * step.narrowing[i];
                d_bound[i] = step.drawn.hazard[i];
            }
            return;
        }
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) {
            const float curvature = step.drawn.hazard[i] * (step.drawn.hazard[i] + step.bound[i]);
            d_residual[i] = of_residual[i];
            d_drawn[i] = 0;
            d_bound[i] = std::sqrt(curvature > 0 ? curvature < 1 ? curvature : 1 : 0) * of_bound[i];
        }
    }

    HPCGSM_INLINE void undraw(Index position, const float* of_residual, const float* of_bound) {
        const Index offset = ordering.order[position] * day_group;
        const Index first_child = ordering.child_starts[position];
        const float sd = regressions.sd[position];
        const float inverse_sd = 1 / sd;
        const float jacobian_weight = of_residual ? 0 : 1;
        const Step& step = steps[position];
        float d_z[day_group], d_residual[day_group], d_drawn[day_group], d_bound[day_group];
        float d_shift[day_group], d_log_sd[day_group], d_log_narrowing[day_group];
        int kind[day_group];
        weigh_rows(d_mean.data(), ordering.children.data() + first_child,
                   regressions.child_coefficients.data() + first_child,
                   ordering.child_starts[position + 1] - first_child, d_z);
        pull(step, of_residual ? of_residual + offset : nullptr, of_bound ? of_bound + offset : nullptr, d_residual,
             d_drawn, d_bound);
        convert(group->kinds.data() + offset, day_group, kind);
        float* d_own = d_score.data() + offset;
        float* d_own_mean = d_score.data() + slots;
        float* d_noise = d_field_noise.data() + (IsDensity ? 0 : offset);
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) {
            const bool exceeds = kind[i] == exceeding_value;
            const float s = sd * step.narrowing[i];
            const float later = d_z[i] + d_own[i];
            const float direct = d_residual[i] * inverse_sd;
            const float d_u = later * s + d_drawn[i];
            const float d_t = kind[i] == censored_value ? d_bound[i] + d_u * step.drawn.in_bound[i] : 0;
            const float d_c = d_t / s;
            d_own[i] = exceeds ? later + direct : d_c;
            d_own_mean[i] = exceeds ? -direct : later - d_c;
            d_shift[i] = later + direct - d_c;
            if constexpr (IsDensity) {
                const float d_log_s = later * s * step.drawn.value[i] - d_t * step.bound[i];
                const float spread = step.narrowing[i] * step.drawn.value[i];
                d_log_narrowing[i] = d_log_s + d_residual[i] * spread + jacobian_weight;
                d_log_sd[i] = exceeds ? -d_residual[i] * step.residual[i] - jacobian_weight
                                      : d_log_s - d_residual[i] * (step.residual[i] - spread);
            } else {
                d_noise[i] = exceeds ? 0 : d_u * step.drawn.in_noise[i];
            }
        }
        const Slot* slot = ahead->slots.data();
        const float* weight = weights.data();
        float* d_known = d_score.data();
        for (Index i = ahead->term_starts[position]; i < ahead->term_starts[position + 1]; i += terms_at_once) {
            const float own = d_shift[slot[i] & (day_group - 1)];
            for (Index j = i; j < i + terms_at_once; ++j) d_known[slot[j]] += own * weight[j];
        }
        convert(d_own_mean, day_group, d_mean.data() + offset);
        if constexpr (IsDensity) through_parameters(position, d_own_mean, d_log_sd, d_shift, d_log_narrowing);
    }

    HPCGSM_INLINE void through_parameters(Index position, const float* d_own_mean, const float* d_log_sd,
                                          const float* d_shift, const float* d_log_narrowing) {
        const float* own = z.data() + ordering.order[position] * day_group;
        const float* residual = steps[position].residual;
        const float sd = regressions.sd[position];
        float* mean = z.data() + slots;
#pragma omp simd
        for (Index i = 0; i < day_group; ++i) mean[i] = own[i] - sd * residual[i];
        for (Index k = 0; k < regressions.derivatives; ++k) {
            float in_mean[day_group], in_shift[day_group], in_log_narrowing[day_group];
            fill_lanes(in_shift, 0.0f);
            fill_lanes(in_log_narrowing, 0.0f);
            regress(position, 1 + k, in_mean);
            add_shifts(position, ahead->weights.data() + (1 + k) * ahead->slots.size(), in_shift);
            for (Index i = ahead->starts[position]; i < ahead->starts[position + 1]; ++i) {
                in_log_narrowing[ahead->lanes[i]] = ahead->log_narrowing[(1 + k) * ahead->lanes.size() + i];
            }
            const float in_log_sd = regressions.log_sd[(1 + k) * sites + position];
            const float slope = tile.offset_slopes[k];
            float* total = d_parameters[k];
#pragma omp simd
            for (Index i = 0; i < day_group; ++i) {
                total[i] += d_own_mean[i] * in_mean[i] + d_log_sd[i] * in_log_sd +
                            slope * (d_shift[i] * in_shift[i] + d_log_narrowing[i] * in_log_narrowing[i]);
            }
        }
    }
};

}  // namespace hpcgsm
