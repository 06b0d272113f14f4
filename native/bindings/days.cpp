// Python bindings of the mixing, the momenta's noise, and the dense tile with its parts. They check and copy arrays.
#include "bindings/days.hpp"

#include "bindings/module.hpp"
#include "dense/tile.hpp"
#include "simd/random.hpp"

namespace hpcgsm {
namespace {

DenseLayout make_layout(const Contiguous<bool>& censored, const Contiguous<bool>& exceeds, bool has_field) {
    const Index days = censored.shape(0);
    const Index sites = std::min<Index>(censored.shape(1), most_dense_sites);
    require_shape(censored, {days, sites}, "censored");
    require_shape(exceeds, {days, sites}, "exceeds");
    if (!has_field && std::count(censored.data(), censored.data() + censored.size(), true)) {
        throw py::value_error("censored values need a field");
    }
    return DenseLayout(censored.data(), exceeds.data(), days, sites, has_field);
}

DenseCovariance make_covariance(const Doubles& roots, double ratio) {
    const Index layers = std::max<Index>(roots.shape(0), 1);
    const Index sites = roots.shape(1);
    require_shape(roots, {layers, sites, sites}, "roots");
    return DenseCovariance(roots.data(), layers - 1, sites, ratio);
}

Doubles curve_nodes() {
    Doubles nodes(Curve::nodes);
    for (Index i = 0; i < Curve::nodes; ++i) nodes.mutable_at(i) = Curve::node(i);
    return nodes;
}

Curve make_curve(const Doubles& curve) {
    require_shape(curve, {2, Curve::nodes}, "curve");
    return Curve(curve.data(), curve.data() + Curve::nodes);
}

Mixing make_mixing(Index scales, const Contiguous<Index>& starts, const Contiguous<Index>& knots,
                   const Doubles& weights, double beta, const std::optional<Doubles>& powers, const Doubles& scale,
                   const std::optional<Doubles>& location) {
    const Index layers = std::max<Index>(weights.shape(0), 1);
    require_shape(weights, {layers, knots.size()}, "weights");
    if (powers) require_shape(*powers, {starts.size() - 1}, "powers");
    Blend blend{scales, layers, starts_of(starts, knots.size()), places_of(knots, scales),
                Buffer(weights.data(), weights.data() + weights.size())};
    return Mixing(std::move(blend), beta, powers ? powers->data() : nullptr, make_curve(scale),
                  location ? std::optional(make_curve(*location)) : std::nullopt);
}

DenseTile make_tile(const DenseLayout& layout, const DenseCovariance& covariance, const DenseMixing& mixing,
                    const Doubles& base, const Doubles& excess) {
    for (const Index sites : {layout.sites, covariance.sites, mixing.sites}) require_shape(base, {sites}, "base");
    require_shape(excess, {layout.days, layout.most_exceedances}, "excess");
    py::gil_scoped_release release;
    return DenseTile(layout, covariance, mixing, base.data(), excess.data());
}

void refresh_momentum(py::array_t<float, py::array::c_style> momentum, float kept,
                      const Contiguous<std::uint64_t>& seed) {
    require_shape(seed, {noise_seed_words}, "seed");
    vectorised<mix_in_normals>(momentum.mutable_data(), momentum.size(), kept, seed.data());
}

}  // namespace

void bind_days(py::module_& module) {
    module.def("refresh_momentum", &refresh_momentum, py::arg().noconvert(), py::arg(), py::arg());
    module.attr("NOISE_SEED_WORDS") = noise_seed_words;
    py::class_<DenseLayout>(module, "DenseLayout").def(py::init(&make_layout));
    py::class_<DenseCovariance>(module, "DenseCovariance").def(py::init(&make_covariance));
    py::class_<Mixing>(module, "Mixing").def(py::init(&make_mixing)).def_static("nodes", &curve_nodes);
    py::class_<DenseMixing>(module, "DenseMixing").def(py::init<Mixing>());
    py::class_<DenseTile>(module, "DenseTile")
        .def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("evaluate", &evaluate_arrays<DenseTile>)
        .def("integrate", &integrate_arrays<DenseTile>);
}

}  // namespace hpcgsm
