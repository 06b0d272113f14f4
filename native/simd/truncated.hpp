// This is the quantile transform from a standard normal w to a standard normal e that is truncated above at t:
//
//     Phi(e) = Phi(w) Phi(t)
//
// It works in single precision on log-odds, so both tails keep their digits. Every array is (Count).
#pragma once

#include "simd/odds.hpp"

namespace hpcgsm {

constexpr float no_bound = 35;  // a bound at or above this truncates nothing

template <Index Count>
struct Truncated {
    float value[Count];     // e
    float in_noise[Count];  // de/dw
    float in_bound[Count];  // de/dt
    float hazard[Count];    // d log Phi(t) / dt
};

// Solves log Phi(e) = odds by Newton's method, for odds that lie beyond the reach of `score_of_odds`.
inline double score_of_far_odds(double odds) {
    double score = -std::sqrt(-2 * odds);
    for (int step = 0; step < 3; ++step) {
        const double mills = mills_ratio(score);
        score -= (std::log(mills) - score * score / 2 - log_root_two_pi - odds) * mills;
    }
    return score;
}

// It also gives Phi(t), as `factor` times exp(-t^2 / 2) where t is negative, and as `factor` alone elsewhere.
template <Index Count>
HPCGSM_INLINE void truncate(const float* w, const float* t, Truncated<Count>& out, float* factor) {
    constexpr float peak = inverse_root_two_pi;
    // Where both are far above 0, the upper tails are held as multiples of exp(-lift), so that they cannot underflow.
    float lift[Count], w_mills[Count], t_mills[Count], w_density[Count], t_density[Count];
#pragma omp simd
    for (Index i = 0; i < Count; ++i) {
        const float least = w[i] < t[i] ? w[i] : t[i];
        lift[i] = least > 10 ? least * least / 2 - 50 : 0;
        w_mills[i] = rough_mills_ratio(w[i]);
        t_mills[i] = rough_mills_ratio(t[i]);
    }
#pragma omp simd
    for (Index i = 0; i < Count; ++i) {
        w_density[i] = peak * vector_exp(lift[i] - w[i] * w[i] / 2);
        t_density[i] = peak * vector_exp(lift[i] - t[i] * t[i] / 2);
    }
    float odds[Count], w_hazard[Count], ratio[Count];
#pragma omp simd
    for (Index i = 0; i < Count; ++i) {
        const float w_tail = w_density[i] * w_mills[i];
        const float t_tail = t_density[i] * t_mills[i];
        const float w_factor = w[i] < 0 ? peak * w_mills[i] : 1 - w_tail;
        const float t_factor = factor[i] = t[i] < 0 ? peak * t_mills[i] : 1 - t_tail;
        const float above = (w[i] < 0 ? 1 - w_tail : w_tail) +
                            (w[i] < 0 ? w_tail : 1 - w_tail) * (t[i] < 0 ? 1 - t_tail : t_tail);
        const float inverse = 1 / (w_factor * t_factor);
        w_hazard[i] = (w[i] < 0 ? peak : w_density[i]) * t_factor * inverse;
        out.hazard[i] = (t[i] < 0 ? peak : t_density[i]) * w_factor * inverse;
        ratio[i] = w_factor * t_factor / above;
        odds[i] = lift[i] - ((w[i] < 0 ? w[i] * w[i] : 0) + (t[i] < 0 ? t[i] * t[i] : 0)) / 2;
    }
#pragma omp simd
    for (Index i = 0; i < Count; ++i) odds[i] += log_of_positive(ratio[i]);
    int far = 0;
#pragma omp simd reduction(| : far)
    for (Index i = 0; i < Count; ++i) {
        out.value[i] = score_of_odds(odds[i]);
        far |= odds[i] < -static_cast<float>(most_odds);
    }
    for (Index i = 0; far && i < Count; ++i) {
        if (odds[i] < -most_odds) out.value[i] = score_of_far_odds(odds[i]);
    }
#pragma omp simd
    for (Index i = 0; i < Count; ++i) {
        // This is Phi(e) / phi(e). Above 0 neither w nor t is negative, so `ratio` is the whole odds of e.
        const float spread = rough_mills_ratio(out.value[i]) * (out.value[i] > 0 ? ratio[i] : 1);
        out.in_noise[i] = w_hazard[i] * spread;
        out.in_bound[i] = out.hazard[i] * spread;
    }
}

}  // namespace hpcgsm
