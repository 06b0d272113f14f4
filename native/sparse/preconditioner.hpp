// Vecchia's (1988) approximation B = U' U stands in for Sigma^-1, the inverse covariance of each day's exceedances. It
// preconditions a Chebyshev iteration that solves with Sigma. That solve only steers a change of variables, so its
// error costs speed and never bias.
//
// Every vector lists all the days' exceedances in the layout's order. U is held as its diagonal, which is
// (exceedances), and as weights on each one's neighbours, which are (exceedances, neighbour_count).
#pragma once

#include "sparse/covariance.hpp"
#include "sparse/layout.hpp"

namespace hpcgsm {

// A correlation as a table in the square root of the distance, which is taken after a linear map of the lag.
struct Correlogram {
    std::vector<double> table;  // from 0, a unit apart; the last entry holds beyond
    double anisotropy_matrix[2][2];

    double operator()(const double* first, const double* second) const;
};

class VecchiaPreconditioner {
  public:
    const SparseLayout& layout;
    std::vector<double> log_determinants;        // of B, by day
    std::vector<std::vector<float>> step_sizes;  // (iterations, days)

    // U regresses each exceedance on its neighbours (Vecchia 1988). The iterations are Chebyshev's, and as many as
    // bring the residual within `tolerance` of the nugget's standard deviation.
    VecchiaPreconditioner(const SparseLayout& layout, const SparseCovariance& covariance,
                          const Correlogram& correlogram, Index fewest_iterations, double tolerance);

    Index iterations() const { return step_sizes.size(); }

    // result = U' normals
    template <class T>
    HPCGSM_INLINE void colour(const T* normals, T* result) const {
        std::fill_n(result, layout.exceedances(), T{0});
        for (Index e = 0; e < layout.exceedances(); ++e) add_row(e, normals[e], result);
    }

    // result = B vector
    template <class T>
    HPCGSM_INLINE void apply(const T* vector, T* result) const {
        const Index count = layout.neighbour_count;
        std::fill_n(result, layout.exceedances(), T{0});
        for (Index e = 0; e < layout.exceedances(); ++e) {
            const Place* neighbour = layout.neighbours.data() + e * count;
            const float* weight = weights.data() + e * count;
            T sums[2] = {diagonal[e] * vector[e], 0};
            for (Index k = 0; k < count; k += 2) {
                sums[0] += weight[k] * vector[neighbour[k]];
                sums[1] += weight[k + 1] * vector[neighbour[k + 1]];
            }
            add_row(e, sums[0] + sums[1], result);
        }
    }

    // result = the iteration's step size times B vector
    template <class T>
    HPCGSM_INLINE void correct(Index iteration, const T* vector, T* result) const {
        apply(vector, result);
        for (Index day = 0; day < layout.days; ++day) {
            const T step_size = step_sizes[iteration][day];
            for (Index e = layout.starts[day]; e < layout.starts[day + 1]; ++e) result[e] *= step_size;
        }
    }

  private:
    SingleBuffer diagonal;  // of U
    SingleBuffer weights;   // the rest of its rows

    template <class T>
    HPCGSM_INLINE void add_row(Index e, T factor, T* result) const {
        const Index count = layout.neighbour_count;
        const Place* neighbour = layout.neighbours.data() + e * count;
        const float* weight = weights.data() + e * count;
        result[e] += diagonal[e] * factor;
        for (Index k = 0; k < count; ++k) result[neighbour[k]] += weight[k] * factor;
    }

    void regress(const Correlogram& correlogram, double ratio);
    void plan_iterations(const SparseCovariance& covariance, Index fewest, double tolerance);
};

}  // namespace hpcgsm
