// What the day kernels take and give, with one row a day. docs/sampler.md has the names.
#pragma once

#include "simd/buffers.hpp"

namespace hpcgsm {

struct DensityInput {
    Rows<const double> field_noise;   // w
    Rows<const double> nugget_noise;  // eta, by exceedance
    Rows<const double> effect;
    // For a curvature probe, and otherwise null: standard normals like w, and by site.
    Rows<const double> probe_field_noise;
    Rows<const double> probe_site_noise;
};

struct DensityOutput {
    double* value;
    Rows<float> field;  // f0, by site, for a trajectory that starts here
    Rows<float> d_base;
    Rows<double> d_excess;
    Rows<float> d_power;        // by site, where the mixing has powers
    Rows<double> d_effect;      // (layers of weights, effects): each layer times the derivative in V; then that in S
    Rows<double> d_parameters;  // the covariance's parameters, log ratio, then beta
};

struct TrajectoryInput {
    Rows<const double> field_noise;
    Rows<const float> field;
    Rows<const double> nugget_noise;
    Rows<const double> mixing_latents;
    Rows<const float> momentum;  // of w, eta and the mixture's latents, in that order
    const Index* steps;
    const double* step;
    Rows<const double> mixing_step;
    float reach;  // censored sites whose t is above it exert no force
};

struct TrajectoryOutput {
    Rows<double> field_noise;
    Rows<double> nugget_noise;
    Rows<double> mixing_latents;
    Rows<float> momentum;
    double* energy_change;  // of the prior and the momentum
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
