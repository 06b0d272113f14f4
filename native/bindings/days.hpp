// The Python methods of a tile of any algebra. They check shapes, release the GIL and call the kernels.
#pragma once

#include "bindings/arrays.hpp"
#include "days/interface.hpp"

namespace hpcgsm {

// The replies. hpcgsm/_native.pyi gives each array's shape and meaning.
struct Density {
    Doubles value;
    Singles field;
    Singles d_base;
    Doubles d_excess;
    Singles d_power;
    Doubles d_effects;
    // Views of the columns of the kernels' `d_parameters`.
    py::array_t<double> d_covariance;
    py::array_t<double> d_log_ratio;
    py::array_t<double> d_beta;
};

struct TrajectoryEnd {
    Doubles field_noise;
    Doubles nugget_noise;
    Doubles mixing_latents;
    Singles momentum;
    Doubles energy_change;
};

inline py::array_t<double> first_columns(const Doubles& matrix, Index count) {
    return py::array_t<double>({matrix.shape(0), count}, {matrix.strides(0), matrix.strides(1)}, matrix.data(), matrix);
}

inline py::array_t<double> one_column(const Doubles& matrix, Index column) {
    return py::array_t<double>({matrix.shape(0)}, {matrix.strides(0)}, matrix.data() + column, matrix);
}

template <class AnyTile>
Density evaluate_arrays(const AnyTile& tile, const Doubles& field_noise, const Doubles& nugget_noise,
                        const Doubles& effects, const std::optional<std::pair<Doubles, Doubles>>& probe) {
    const auto& layout = tile.layout;
    const Index days = layout.days;
    DensityInput input{rows_of(field_noise, days, layout.field_width, "field_noise"),
                       rows_of(nugget_noise, days, layout.nugget_width, "nugget_noise"),
                       rows_of(effects, days, tile.mixing.effects, "effects"),
                       {},
                       {}};
    if (probe) {
        input.probe_field_noise = rows_of(probe->first, days, layout.probe_width, "probe");
        input.probe_site_noise = rows_of(probe->second, days, layout.sites, "probe");
    }
    const Index parameters = tile.parameters();
    Doubles d_parameters({days, parameters + 2});
    Density reply{Doubles(days),
                  Singles({days, layout.kept_field_width}),
                  Singles({days, layout.sites}),
                  Doubles({days, layout.most_exceedances}),
                  Singles({days, tile.mixing.by_odds ? layout.sites : 0}),
                  Doubles({days, tile.mixing.blend.layers, tile.mixing.effects}),
                  first_columns(d_parameters, parameters),
                  one_column(d_parameters, parameters),
                  one_column(d_parameters, parameters + 1)};
    const DensityOutput output{reply.value.mutable_data(),   writable_rows(reply.field),
                               writable_rows(reply.d_base),  writable_rows(reply.d_excess),
                               writable_rows(reply.d_power), writable_rows(reply.d_effects),
                               writable_rows(d_parameters)};
    {
        py::gil_scoped_release release;
        evaluate_days(tile, input, output);
    }
    return reply;
}

template <class AnyTile>
TrajectoryEnd integrate_arrays(const AnyTile& tile, const Doubles& field_noise, const Singles& field,
                               const Doubles& nugget_noise, const Doubles& mixing_latents, const Singles& momentum,
                               const Contiguous<Index>& steps, const Doubles& step, const Doubles& mixing_step,
                               float reach) {
    const auto& layout = tile.layout;
    const Index days = layout.days;
    const Index effects = tile.mixing.effects;
    require_shape(steps, {days}, "steps");
    require_shape(step, {days}, "step");
    const TrajectoryInput input{rows_of(field_noise, days, layout.field_width, "field_noise"),
                                rows_of(field, days, layout.kept_field_width, "field"),
                                rows_of(nugget_noise, days, layout.nugget_width, "nugget_noise"),
                                rows_of(mixing_latents, days, effects, "mixing_latents"),
                                rows_of(momentum, days, layout.field_width + layout.nugget_width + effects, "momentum"),
                                steps.data(),
                                step.data(),
                                rows_of(mixing_step, days, effects, "mixing_step"),
                                reach};
    TrajectoryEnd reply{Doubles({days, layout.field_width}), Doubles({days, layout.nugget_width}),
                        Doubles({days, effects}), Singles({days, input.momentum.width}), Doubles(days)};
    const TrajectoryOutput output{writable_rows(reply.field_noise), writable_rows(reply.nugget_noise),
                                  writable_rows(reply.mixing_latents), writable_rows(reply.momentum),
                                  reply.energy_change.mutable_data()};
    {
        py::gil_scoped_release release;
        integrate_days(tile, input, output);
    }
    return reply;
}

}  // namespace hpcgsm
