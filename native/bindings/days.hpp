// The Python methods of a tile, dense or sparse. They check shapes, release the GIL and call the kernels.
#pragma once

#include "bindings/arrays.hpp"
#include "days/interface.hpp"

namespace hpcgsm {

template <class AnyTile>
py::list evaluate_arrays(const AnyTile& tile, const Doubles& white, const Doubles& noise, const Doubles& effects,
                         const std::optional<std::pair<Doubles, Doubles>>& probe) {
    const auto& layout = tile.layout;
    const Index days = layout.days;
    DensityInput input{rows_of(white, days, layout.field_width, "white"),
                       rows_of(noise, days, layout.noise_width, "noise"),
                       rows_of(effects, days, tile.mixing.effects, "effects"),
                       {},
                       {}};
    if (probe) {
        input.probe_white = rows_of(probe->first, days, layout.probe_width, "probe");
        input.probe_noise = rows_of(probe->second, days, layout.sites, "probe");
    }
    py::list results;
    const DensityOutput output{new_rows<double>(results, days, {}).data,
                               new_rows<float>(results, days, {layout.kept_field_width}),
                               new_rows<float>(results, days, {layout.sites}),
                               new_rows<double>(results, days, {layout.most_exceedances}),
                               new_rows<float>(results, days, {tile.mixing.by_odds ? layout.sites : 0}),
                               new_rows<double>(results, days, {tile.mixing.blend.layers, tile.mixing.effects}),
                               new_rows<double>(results, days, {tile.slopes() + 2})};
    {
        py::gil_scoped_release release;
        evaluate_days(tile, input, output);
    }
    return results;
}

template <class AnyTile>
py::list travel_arrays(const AnyTile& tile, const Doubles& white, const Singles& field, const Doubles& noise,
                       const Doubles& latent, const Singles& momentum, const Contiguous<Index>& steps,
                       const Doubles& step, const Doubles& latent_step, float reach) {
    const auto& layout = tile.layout;
    const Index days = layout.days;
    const Index effects = tile.mixing.effects;
    require_shape(steps, {days}, "steps");
    require_shape(step, {days}, "step");
    const TrajectoryInput input{rows_of(white, days, layout.field_width, "white"),
                                rows_of(field, days, layout.kept_field_width, "field"),
                                rows_of(noise, days, layout.noise_width, "noise"),
                                rows_of(latent, days, effects, "latent"),
                                rows_of(momentum, days, layout.field_width + layout.noise_width + effects, "momentum"),
                                steps.data(),
                                step.data(),
                                rows_of(latent_step, days, effects, "latent_step"),
                                reach};
    py::list results;
    const TrajectoryOutput output{
        new_rows<double>(results, days, {layout.field_width}), new_rows<double>(results, days, {layout.noise_width}),
        new_rows<double>(results, days, {effects}), new_rows<float>(results, days, {input.momentum.width}),
        new_rows<double>(results, days, {}).data};
    {
        py::gil_scoped_release release;
        travel_days(tile, input, output);
    }
    return results;
}

}  // namespace hpcgsm
