// The Python binding of the days' trajectories. It checks shapes, releases the GIL and loops over a tile's days.
#include "arrays.hpp"
#include "bindings.hpp"
#include "trajectory.hpp"

namespace hpcgsm {

py::list travel_days(const Tile& tile, const Doubles& white_array, const Doubles& field_array,
                     const Doubles& noise_array, const Doubles& latent_array, const Singles& momentum_array,
                     const Singles& velocity_array, const Contiguous<Index>& steps, const Doubles& step,
                     const Doubles& latent_step_array, float reach) {
    const Index days = tile.layout.days;
    const auto white = rows_of(white_array, days, tile.layout.field_width, "white");
    const auto field = rows_of(field_array, days, white.width, "field");
    const auto noise = rows_of(noise_array, days, tile.layout.noise_width, "noise");
    const auto latent = rows_of(latent_array, days, tile.mixing.effects, "latent");
    const auto momentum = rows_of(momentum_array, days, white.width + noise.width + latent.width, "momentum");
    const auto velocity = rows_of(velocity_array, days, white.width, "velocity");
    const auto latent_step = rows_of(latent_step_array, days, latent.width, "latent_step");
    require_shape(steps, {days}, "steps");
    require_shape(step, {days}, "step");
    py::list results;
    const auto new_white = new_rows<double>(results, days, {white.width});
    const auto new_noise = new_rows<double>(results, days, {noise.width});
    const auto new_latent = new_rows<double>(results, days, {latent.width});
    const auto new_momentum = new_rows<float>(results, days, {momentum.width});
    const auto energy_change = new_rows<double>(results, days, {});
    {
        py::gil_scoped_release release;
        Trajectory trajectory(tile, reach);
        for (Index day = 0; day < days; ++day) {
            travel_day(trajectory, tile.day(day),
                       {white[day], field[day], noise[day], latent[day], momentum[day], velocity[day],
                        std::max<Index>(steps.data()[day], 1), step.data()[day], latent_step[day]},
                       {new_white[day], new_noise[day], new_latent[day], new_momentum[day], energy_change[day]});
        }
    }
    return results;
}

void bind_trajectory(py::class_<Tile>& tile) { tile.def("travel", &travel_days); }

}  // namespace hpcgsm
