// This kernel makes normal noise for the days' momenta. It runs xoshiro256++ (Blackman and Vigna 2021) in eight lanes,
// and the Box-Muller transform in single precision. The caller seeds every call, so no state is kept. The seed is
// (4, lanes), with one generator a column.
#pragma once

#include <cmath>

#include "simd/elementary.hpp"

namespace hpcgsm {

constexpr Index noise_seed_words = 4 * lanes;

class Bits {
  public:
    explicit Bits(const std::uint64_t* seed) { std::memcpy(state, seed, sizeof state); }

    HPCGSM_INLINE void next(std::uint64_t* words) {
#pragma omp simd
        for (Index i = 0; i < lanes; ++i) {
            words[i] = turn(state[0][i] + state[3][i], 23) + state[0][i];
            const std::uint64_t shifted = state[1][i] << 17;
            state[2][i] ^= state[0][i];
            state[3][i] ^= state[1][i];
            state[1][i] ^= state[2][i];
            state[0][i] ^= state[3][i];
            state[2][i] ^= shifted;
            state[3][i] = turn(state[3][i], 45);
        }
    }

  private:
    std::uint64_t state[4][lanes];

    HPCGSM_INLINE static std::uint64_t turn(std::uint64_t word, int by) { return word << by | word >> (64 - by); }
};

// Sets result = kept * momentum + sqrt(1 - kept^2) * noise, which is generalised HMC's partial refreshment (Horowitz
// 1991). The momentum has `count` entries, in rows of `columns` that may lie apart. The result is contiguous.
HPCGSM_INLINE void mix_in_normals(Rows<const float> momentum, Index columns, Index count, float kept,
                                  const std::uint64_t* seed, float* result) {
    constexpr float sine_series[] = {-1.f / 39916800, 1.f / 362880, -1.f / 5040, 1.f / 120, -1.f / 6, 1.f};
    constexpr float cosine_series[] = {-1.f / 87178291200, 1.f / 479001600, -1.f / 3628800, 1.f / 40320,
                                       -1.f / 720,         1.f / 24,        -1.f / 2,       1.f};
    constexpr Index pairs = 16 * lanes;
    const float fresh = std::sqrt(1 - kept * kept);
    Bits bits(seed);
    Index row = 0;
    Index column = 0;
    for (Index first = 0; first < count; first += 2 * pairs) {
        std::uint64_t words[pairs];
        for (Index i = 0; i < pairs; i += lanes) bits.next(words + i);
        std::int32_t halves[2 * pairs];
        std::memcpy(halves, words, sizeof words);
        float normals[2 * pairs];
#pragma omp simd
        for (Index i = 0; i < pairs; ++i) {
            normals[i] = std::sqrt(-2 * log_of_positive(std::fabs(halves[i] + 0.5f) * 0x1p-31f));
        }
#pragma omp simd
        for (Index i = 0; i < pairs; ++i) {
            const float half_angle = halves[pairs + i] * (3.14159265f * 0x1p-32f);
            const float sine = half_angle * polynomial(sine_series, half_angle * half_angle);
            const float cosine = polynomial(cosine_series, half_angle * half_angle);
            normals[pairs + i] = normals[i] * (2 * sine * cosine);
            normals[i] *= cosine * cosine - sine * sine;
        }
        const Index length = std::min(2 * pairs, count - first);
        for (Index done = 0; done < length;) {
            const Index run = std::min(length - done, columns - column);
            const float* old = momentum[row] + column;
            const float* noise = normals + done;
            float* mixed = result + first + done;
#pragma omp simd
            for (Index i = 0; i < run; ++i) mixed[i] = kept * old[i] + fresh * noise[i];
            done += run;
            column += run;
            if (column == columns) {
                column = 0;
                ++row;
            }
        }
    }
}

}  // namespace hpcgsm
