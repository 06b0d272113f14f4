// These give the standard normal score z whose log-odds, log Phi(z) - log Phi(-z), are u. It is the normal quantile
// function, as one Chebyshev approximation without branches. The arrays of one call have the same length.
#pragma once

#include <cmath>
#include <type_traits>

#include "simd/normal.hpp"

namespace hpcgsm {

constexpr double most_odds = 700;  // larger ones are taken for this, where Phi(-z) is 1e-304

// From simd/coefficients.py.
constexpr double least_odds_root = 0.0377961387647924;
constexpr double odds_polynomial[] = {
    5.24861083422702e-05, 0.00028177618901488677, -0.0005885275760168779, -0.002687100181285046,
    0.0032203339548539617, 0.011665339247865971, -0.011109771791516702, -0.03059629125373778,
    0.02668250002551205, 0.05411042533903762, -0.047084470205407264, -0.06795990109020915,
    0.06324313983094698, 0.06173485669404711, -0.06637387985865852, -0.03971348077039076,
    0.05566243388949472, 0.015759262196320917, -0.03816222228837669, -0.0001873024149595182,
    0.022114704410752445, -0.005751854808039732, -0.011420113088530507, 0.006084938414871432,
    0.006116085614749297, -0.0042921627187736235, -0.0034347309650918393, 0.002999853634697504,
    0.004113452977572963, 0.0016619160581820022, 0.00018556448779769854, -0.0032475566358324427,
    0.03803870864965047, 0.029464208607937765, -0.11941513496460862, 1.3021466515952929,
};
constexpr float short_odds_polynomial[] = {
    0.00073308896f, 0.0002155431f, -0.0013181917f, 0.00047741237f, 0.0035298948f, 0.0025845177f,
    0.00027848348f, -0.0034289889f, 0.038032264f, 0.029478533f, -0.11941505f, 1.3021465f,
};

template <class T>
HPCGSM_INLINE T capped_odds(T u) {
    return u > T(most_odds) ? T(most_odds) : u < -T(most_odds) ? -T(most_odds) : u;
}

template <class T, bool is_rough = std::is_same_v<T, float>>
HPCGSM_INLINE T score_of_odds(T odds) {
    const T u = capped_odds(odds);
    const T root = 1 / std::sqrt(std::sqrt(u * u + 16));
    const T y = (root - T(least_odds_root)) * T(2 / (0.5 - least_odds_root)) - 1;
    if constexpr (is_rough) {
        return u * root * polynomial(short_odds_polynomial, y);
    } else {
        return u * root * polynomial(odds_polynomial, y);
    }
}

// dz/du = Phi(z) Phi(-z) / phi(z)
template <class T>
HPCGSM_INLINE T dz_du_at(T odds, T score) {
    const T size = std::fabs(capped_odds(odds));
    const T sum = 1 + vector_exp(-size);
    return vector_exp(score * score / 2 - size) / (T(inverse_root_two_pi) * sum * sum);
}

// d log(dz/du) / du
template <class T>
HPCGSM_INLINE T dlog_jacobian_du_at(T odds, T score, T dz_du) {
    const T smaller = vector_exp(-std::fabs(odds));
    return score * dz_du - std::copysign((1 - smaller) / (1 + smaller), odds);
}

HPCGSM_INLINE void scores_of_odds(const double* odds, Index count, double* scores) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) scores[i] = score_of_odds(odds[i]);
}

}  // namespace hpcgsm
