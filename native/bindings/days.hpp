// The Python methods of a tile, dense or sparse. They check shapes, release the GIL and call the kernels.
#pragma once

#include "bindings/arrays.hpp"
#include "days/interface.hpp"

namespace hpcgsm {

template <class AnyTile>
py::list evaluate_arrays(const AnyTile& tile, const Doubles& field_noise, const Doubles& nugget_noise,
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
    py::list results;
    const DensityOutput output{new_rows<double>(results, days, {}).data,
                               new_rows<float>(results, days, {layout.kept_field_width}),
                               new_rows<float>(results, days, {layout.sites}),
                               new_rows<double>(results, days, {layout.most_exceedances}),
                               new_rows<float>(results, days, {tile.mixing.by_odds ? layout.sites : 0}),
                               new_rows<double>(results, days, {tile.mixing.blend.layers, tile.mixing.effects}),
                               new_rows<double>(results, days, {tile.parameters() + 2})};
    {
        py::gil_scoped_release release;
        evaluate_days(tile, input, output);
    }
    return results;
}

template <class AnyTile>
py::list integrate_arrays(const AnyTile& tile, const Doubles& field_noise, const Singles& field,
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
    py::list results;
    const TrajectoryOutput output{
        new_rows<double>(results, days, {layout.field_width}), new_rows<double>(results, days, {layout.nugget_width}),
        new_rows<double>(results, days, {effects}), new_rows<float>(results, days, {input.momentum.width}),
        new_rows<double>(results, days, {}).data};
    {
        py::gil_scoped_release release;
        integrate_days(tile, input, output);
    }
    return results;
}

}  // namespace hpcgsm
