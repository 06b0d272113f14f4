// Python bindings of a tile and its parts. They check shapes and copy the arrays.
#include "arrays.hpp"
#include "bindings.hpp"
#include "tile.hpp"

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

void bind_tile(py::module_& module) {
    py::class_<Layout>(module, "Layout")
        .def(py::init(&make_layout))
        .def_readonly("field_width", &Layout::field_width)
        .def_readonly("noise_width", &Layout::noise_width);
    py::class_<Covariance>(module, "Covariance").def(py::init(&make_covariance));
    py::class_<Mixing>(module, "Mixing").def(py::init(&make_mixing)).def_static("nodes", &curve_nodes);
    py::class_<Tile> tile(module, "Tile");
    tile.def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>());
    bind_density(tile);
    bind_trajectory(tile);
}

}  // namespace hpcgsm
