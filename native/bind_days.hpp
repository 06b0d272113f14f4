// Python bindings of the day kernels. They check shapes, release the GIL and loop over a tile's days.
#pragma once

#include <functional>
#include <numeric>
#include <optional>

#include "arrays.hpp"
#include "day_density.hpp"
#include "trajectory.hpp"

namespace hpcgsm {

inline Layout make_layout(const Contiguous<bool>& censored, const Contiguous<bool>& exceeds, bool has_field) {
    const Index days = censored.shape(0);
    const Index sites = std::min<Index>(censored.shape(1), most_sites);
    require_shape(censored, {days, sites}, "censored");
    require_shape(exceeds, {days, sites}, "exceeds");
    if (!has_field && std::count(censored.data(), censored.data() + censored.size(), true)) {
        throw py::value_error("censored values need a field");
    }
    return Layout(censored.data(), exceeds.data(), days, sites, has_field);
}

inline Covariance make_covariance(const Doubles& smooth, const Doubles& root) {
    const Index layers = std::max<Index>(root.shape(0), 1);
    const Index sites = root.shape(1);
    require_shape(smooth, {layers, sites, sites}, "smooth");
    require_shape(root, {layers, sites, sites}, "root");
    return Covariance(smooth.data(), root.data(), layers - 1, sites);
}

inline Doubles curve_nodes() {
    Doubles nodes(Curve::nodes);
    for (Index i = 0; i < Curve::nodes; ++i) nodes.mutable_at(i) = Curve::node(i);
    return nodes;
}

inline Curve make_curve(const Doubles& curve) {
    require_shape(curve, {2, Curve::nodes}, "curve");
    return Curve(curve.data(), curve.data() + Curve::nodes);
}

inline Mixing make_mixing(const Doubles& weights, double beta, const std::optional<Doubles>& powers,
                          const Doubles& scale, const std::optional<Doubles>& location) {
    const Index layers = std::max<Index>(weights.shape(0), 1);
    require_shape(weights, {layers, weights.shape(1), weights.shape(2)}, "weights");
    if (powers) require_shape(*powers, {weights.shape(2)}, "powers");
    return Mixing(weights.data(), layers, weights.shape(1), weights.shape(2), beta, powers ? powers->data() : nullptr,
                  make_curve(scale), location ? std::optional(make_curve(*location)) : std::nullopt);
}

inline Tile make_tile(const Layout& layout, const Covariance& covariance, const Mixing& mixing, const Doubles& base,
                      const Doubles& excess) {
    for (const Index sites : {layout.sites, covariance.sites, mixing.sites}) require_shape(base, {sites}, "base");
    require_shape(excess, {layout.days, layout.most_exceedances}, "excess");
    py::gil_scoped_release release;
    return Tile(layout, covariance, mixing, base.data(), excess.data());
}

// The rows of an array with one for each day, which can be reached without the GIL.
template <class T>
struct Rows {
    T* data;
    Index width;

    T* operator[](Index day) const { return data + day * width; }
};

template <class T>
Rows<const T> rows_of(const Contiguous<T>& array, Index days, Index width, const char* name) {
    require_shape(array, {days, width}, name);
    return {array.data(), width};
}

// Appends a new array to the results.
template <class T>
Rows<T> new_rows(py::list& results, Index days, std::vector<Index> shape) {
    const Index width = std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
    shape.insert(shape.begin(), days);
    Contiguous<T> array(shape);
    results.append(array);
    return {array.mutable_data(), width};
}

inline py::list evaluate_days(const Tile& tile, const Doubles& white_array, const Doubles& field_array,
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

inline py::list travel_days(const Tile& tile, const Doubles& white_array, const Doubles& field_array,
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

inline void bind_days(py::module_& module) {
    py::class_<Layout>(module, "Layout")
        .def(py::init(&make_layout))
        .def_readonly("field_width", &Layout::field_width)
        .def_readonly("noise_width", &Layout::noise_width);
    py::class_<Covariance>(module, "Covariance").def(py::init(&make_covariance));
    py::class_<Mixing>(module, "Mixing").def(py::init(&make_mixing)).def_static("nodes", &curve_nodes);
    py::class_<Tile>(module, "Tile")
        .def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("evaluate", &evaluate_days)
        .def("travel", &travel_days);
}

}  // namespace hpcgsm
