// Python bindings of what all the tiles share: the mixing, the replies, and the refreshment of momenta.
#include "bindings/days.hpp"

#include "bindings/module.hpp"
#include "days/mixing.hpp"
#include "simd/random.hpp"

namespace hpcgsm {
namespace {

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

// A contiguous array counts as one long row, and some columns of a matrix are read where they lie. Any other view is
// copied first.
Singles refreshed_momentum(const py::array_t<float, 0>& momentum, float kept, const Contiguous<std::uint64_t>& seed) {
    require_shape(seed, {noise_seed_words}, "seed");
    constexpr Index bytes = sizeof(float);
    const Index count = momentum.size();
    Singles result(std::vector<Index>(momentum.shape(), momentum.shape() + momentum.ndim()));
    const auto refresh = [&](Rows<const float> rows, Index columns) {
        vectorised<mix_in_normals>(rows, columns, count, kept, seed.data(), result.mutable_data());
    };
    if (momentum.flags() & py::array::c_style) {
        refresh({momentum.data(), count}, count);
    } else if (momentum.ndim() == 2 && momentum.strides(1) == bytes && momentum.strides(0) % bytes == 0) {
        refresh({momentum.data(), momentum.strides(0) / bytes}, momentum.shape(1));
    } else {
        const Singles copy(momentum);
        refresh({copy.data(), count}, count);
    }
    return result;
}

}  // namespace

void bind_days(py::module_& module) {
    module.def("refreshed_momentum", &refreshed_momentum, py::arg().noconvert(), py::arg(), py::arg());
    module.attr("NOISE_SEED_WORDS") = noise_seed_words;
    py::class_<Mixing>(module, "Mixing").def(py::init(&make_mixing)).def_static("nodes", &curve_nodes);
    py::class_<Density>(module, "Density")
        .def_readonly("value", &Density::value)
        .def_readonly("field", &Density::field)
        .def_readonly("d_base", &Density::d_base)
        .def_readonly("d_excess", &Density::d_excess)
        .def_readonly("d_power", &Density::d_power)
        .def_readonly("d_effects", &Density::d_effects)
        .def_readonly("d_covariance", &Density::d_covariance)
        .def_readonly("d_log_ratio", &Density::d_log_ratio)
        .def_readonly("d_beta", &Density::d_beta);
    py::class_<TrajectoryEnd>(module, "TrajectoryEnd")
        .def_readonly("field_noise", &TrajectoryEnd::field_noise)
        .def_readonly("nugget_noise", &TrajectoryEnd::nugget_noise)
        .def_readonly("mixing_latents", &TrajectoryEnd::mixing_latents)
        .def_readonly("momentum", &TrajectoryEnd::momentum)
        .def_readonly("energy_change", &TrajectoryEnd::energy_change);
}

}  // namespace hpcgsm
