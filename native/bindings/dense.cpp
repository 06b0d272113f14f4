// Python bindings of the dense tile and its parts. They check and copy arrays.
#include "bindings/days.hpp"
#include "bindings/module.hpp"
#include "dense/tile.hpp"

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

DenseTile make_tile(const DenseLayout& layout, const DenseCovariance& covariance, const DenseMixing& mixing,
                    const Doubles& base, const Doubles& excess) {
    for (const Index sites : {layout.sites, covariance.sites, mixing.sites}) require_shape(base, {sites}, "base");
    require_shape(excess, {layout.days, layout.most_exceedances}, "excess");
    py::gil_scoped_release release;
    return DenseTile(layout, covariance, mixing, base.data(), excess.data());
}

}  // namespace

void bind_dense(py::module_& module) {
    py::class_<DenseLayout>(module, "DenseLayout").def(py::init(&make_layout));
    py::class_<DenseCovariance>(module, "DenseCovariance").def(py::init(&make_covariance));
    py::class_<DenseMixing>(module, "DenseMixing").def(py::init<Mixing>());
    py::class_<DenseTile>(module, "DenseTile")
        .def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("evaluate", &evaluate_arrays<DenseTile>)
        .def("integrate", &integrate_arrays<DenseTile>);
}

}  // namespace hpcgsm
