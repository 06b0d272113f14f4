// A cubic Hermite spline in single precision stands in for a smooth function of a standard normal variable. It is for
// forces only. It is built from values and slopes of shape (nodes), and is evaluated on arrays of shape (count).
#pragma once

#include <algorithm>
#include <cstring>

#include "simd/buffers.hpp"

namespace hpcgsm {

class Curve {
  public:
    static constexpr Index reach = 12;  // beyond it the argument is clamped
    static constexpr Index cells_per_unit = 32;
    static constexpr Index nodes = 2 * reach * cells_per_unit + 1;

    static double node(Index i) { return static_cast<double>(i) / cells_per_unit - reach; }

    // From the values and slopes at the nodes.
    Curve(const double* value, const double* slope) : pieces(4 * (nodes - 1)) {
        const auto finite = [](double x) { return static_cast<float>(std::clamp(x, -1e30, 1e30)); };
        for (Index i = 0; i + 1 < nodes; ++i) {
            const double rise = value[i + 1] - value[i];
            const double left = slope[i] / cells_per_unit;
            const double right = slope[i + 1] / cells_per_unit;
            pieces[4 * i] = finite(value[i]);
            pieces[4 * i + 1] = finite(left);
            pieces[4 * i + 2] = finite(3 * rise - 2 * left - right);
            pieces[4 * i + 3] = finite(left + right - 2 * rise);
        }
    }

    // Three loops, of which only the short middle one is not vectorised.
    HPCGSM_INLINE void evaluate(const double* x, Index count, float* value, float* slope) const {
        constexpr Index batch = 4 * lanes;
        constexpr float last = nodes - 1.001f;
        for (Index first = 0; first < count; first += batch) {
            const Index length = std::min(batch, count - first);
            int cell[batch];
            float offset[batch];
            float c[batch][4];
#pragma omp simd
            for (Index k = 0; k < length; ++k) {
                float coordinate = (static_cast<float>(x[first + k]) + reach) * cells_per_unit;
                coordinate = coordinate > 0 ? coordinate : 0;  // NaN too
                coordinate = coordinate < last ? coordinate : last;
                cell[k] = static_cast<int>(coordinate);
                offset[k] = coordinate - cell[k];
            }
            for (Index k = 0; k < length; ++k) std::memcpy(c[k], pieces.data() + 4 * cell[k], sizeof c[k]);
#pragma omp simd
            for (Index k = 0; k < length; ++k) {
                const float u = offset[k];
                value[first + k] = c[k][0] + u * (c[k][1] + u * (c[k][2] + u * c[k][3]));
                slope[first + k] = (c[k][1] + u * (2 * c[k][2] + 3 * u * c[k][3])) * cells_per_unit;
            }
        }
    }

  private:
    SingleBuffer pieces;
};

}  // namespace hpcgsm
