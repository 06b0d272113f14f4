// The Python binding of the days' log-likelihood. It checks shapes, releases the GIL and loops over a tile's days.
#include "arrays.hpp"
#include "bindings.hpp"
#include "day_density.hpp"

namespace hpcgsm {

py::list evaluate_days(const Tile& tile, const Doubles& white_array, const Doubles& field_array,
                       const Doubles& noise_array, const Doubles& effect_array, double negligible_pull,
                       const std::optional<Doubles>& probe) {
    const Index days = tile.layout.days;
    const Index sites = tile.layout.sites;
    const auto white = rows_of(white_array, days, tile.layout.field_width, "white");
    const auto field = rows_of(field_array, days, white.width, "field");
    const auto noise = rows_of(noise_array, days, tile.layout.noise_width, "noise");
    const auto effect = rows_of(effect_array, days, tile.mixing.effects, "effects");
    if (probe) require_shape(*probe, {2, days, sites}, "probe");
    const Rows<const double> probes{probe ? probe->data() : nullptr, probe ? sites : 0};
    py::list results;
    const auto value = new_rows<double>(results, days, {});
    const auto d_base = new_rows<float>(results, days, {sites});
    const auto d_excess = new_rows<double>(results, days, {tile.layout.most_exceedances});
    const auto d_power = new_rows<float>(results, days, {tile.mixing.by_odds ? sites : 0});
    const auto d_effect = new_rows<double>(results, days, {tile.mixing.layers, effect.width});
    const auto d_parameters = new_rows<double>(results, days, {tile.covariance.slopes + 2});
    {
        py::gil_scoped_release release;
        DayDensity density(tile, negligible_pull);
        for (Index day = 0; day < days; ++day) {
            evaluate_day(density, tile.day(day),
                         {white[day], field[day], noise[day], effect[day], probes[day], probes[days + day]},
                         {value[day], d_base[day], d_excess[day], d_power[day], d_effect[day], d_parameters[day]});
        }
    }
    return results;
}

void bind_density(py::class_<Tile>& tile) { tile.def("evaluate", &evaluate_days); }

}  // namespace hpcgsm
