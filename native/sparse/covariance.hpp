// This is the covariance of Z at one value of the parameters, as the SPDE field on a mesh (Hazra, Huser and Bolin 2023,
// section 2.2.2). The smooth part is P K^-1 w, where w is white noise on the vertices. K is (vertices, vertices) and
// symmetric, and P is (sites, vertices) with three entries a site. The nugget is the same at every site.
#pragma once

#include <cmath>

#include "sparse/factor.hpp"

namespace hpcgsm {

// Vertices are numbered as in the factor, except in the latents.
struct SparseCovariance {
    SparseFactor factor;                // of K
    std::vector<Place> noise_columns;   // where each vertex is in a row of field noise
    std::vector<Place> corners;         // (sites, 3)
    BothPrecisions weights;             // (sites, 3): P
    std::vector<Compressed> operators;  // the derivative of K in each parameter but the ratio
    Buffer log_scale_jacobian;          // (parameters, sites): that of the logarithm of each row of P
    double ratio;

    Index vertices = factor.order;
    Index sites = corners.size() / 3;
    Index parameters = operators.size();
    double sd = std::sqrt(1 - ratio);  // of the nugget

    // A slot is a site's index times the number of lanes, plus a day's lane.
    template <class T>
    HPCGSM_INLINE T at_slot(const T* mesh, Place slot) const {
        const Index first = slot / day_lanes * 3;
        const T* lane = mesh + slot % day_lanes;
        const T* weight = weights.in<T>() + first;
        const Place* corner = corners.data() + first;
        return weight[0] * lane[corner[0] * day_lanes] + weight[1] * lane[corner[1] * day_lanes] +
               weight[2] * lane[corner[2] * day_lanes];
    }

    // Adds P' times values that are given at some slots.
    template <class T>
    HPCGSM_INLINE void spread(const std::vector<Place>& slots, const T* values, T* mesh) const {
        const T* weight = weights.in<T>();
        for (std::size_t e = 0; e < slots.size(); ++e) {
            const Index first = slots[e] / day_lanes * 3;
            T* lane = mesh + slots[e] % day_lanes;
            for (Index c = first; c < first + 3; ++c) lane[corners[c] * day_lanes] += weight[c] * values[e];
        }
    }
};

}  // namespace hpcgsm
