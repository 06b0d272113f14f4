// What the day kernels take and give. Every array has one row a day, and docs/algebras.md has the symbols.
//
// The tile's layout sets the widths:
//
//                      sequential   dense                            sparse
//     field width      sites        sites, or 0 with no field        vertices
//     nugget width     0            most exceedances, or 0 as well   most exceedances
//     kept width       0            the field width                  0
//     probe width      sites        sites                            vertices + sites
#pragma once

#include "simd/buffers.hpp"

namespace hpcgsm {

struct DensityInput {
    Rows<const double> field_noise;   // (days, field width): w
    Rows<const double> nugget_noise;  // (days, nugget width): eta, by exceedance
    Rows<const double> effects;       // (days, effects): the scales, and then any location
    // A curvature probe gives these standard normals. Otherwise they are null.
    Rows<const double> probe_field_noise;  // (days, probe width)
    Rows<const double> probe_site_noise;   // (days, sites)
};

// A name that begins with d_ is the gradient of the value in the rest of that name.
struct DensityOutput {
    double* value;              // (days)
    Rows<float> field;          // (days, kept width): f0, for a trajectory that starts here
    Rows<float> d_base;         // (days, sites)
    Rows<double> d_excess;      // (days, most exceedances)
    Rows<float> d_power;        // (days, sites), or (days, 0) if the mixing has no powers
    Rows<double> d_effects;     // (days, layers, effects): each layer times the derivative in V; then that in S
    Rows<double> d_parameters;  // (days, parameters + 2): the covariance's parameters, log ratio, then beta
};

struct TrajectoryInput {
    Rows<const double> field_noise;     // (days, field width): w
    Rows<const float> field;            // (days, kept width): f0, from the density at these latents
    Rows<const double> nugget_noise;    // (days, nugget width): eta
    Rows<const double> mixing_latents;  // (days, effects): xi
    Rows<const float> momentum;         // (days, field width + nugget width + effects): of w, eta and xi
    const Index* steps;                 // (days): how many
    const double* step;                 // (days): their size for w and eta
    Rows<const double> mixing_step;     // (days, effects): their size for xi
    float reach;                        // with dense algebra, censored sites whose t is above it exert no force
};

// The first four have the shapes of the input's.
struct TrajectoryOutput {
    Rows<double> field_noise;
    Rows<double> nugget_noise;
    Rows<double> mixing_latents;
    Rows<float> momentum;
    double* energy_change;  // (days): of the prior and the momentum
};

// The prior's own flow, which turns by 2 atan(step / 2).
struct Rotation {
    double cosine;
    double sine;

    HPCGSM_INLINE static Rotation of_step(double step) {
        const double shrink = 1 / (1 + step * step / 4);
        return {(1 - step * step / 4) * shrink, step * shrink};
    }

    HPCGSM_INLINE Rotation then(const Rotation& next) const {
        return {cosine * next.cosine - sine * next.sine, sine * next.cosine + cosine * next.sine};
    }
};

// Keeps a day that starts far from its posterior from being flung past it.
constexpr double hardest_kick = 5;

}  // namespace hpcgsm
