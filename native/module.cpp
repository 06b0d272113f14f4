// Python bindings: they check shapes, release the GIL and call the kernels.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <initializer_list>
#include <optional>
#include <string>

#include "censored_day.hpp"
#include "hot.hpp"

namespace py = pybind11;
using namespace hpcgsm;

namespace {

template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Contiguous<double>;

void require_shape(const py::array& array, std::initializer_list<Index> shape, const char* name) {
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
        throw py::value_error(std::string(name) + " has the wrong shape");
    }
}

Doubles empty_like(const Doubles& array) {
    return Doubles(std::vector<Index>(array.shape(), array.shape() + array.ndim()));
}

py::tuple log_normal_cdf_array(const Doubles& t) {
    Doubles value = empty_like(t);
    Doubles slope = empty_like(t);
    {
        py::gil_scoped_release release;
        log_normal_cdf(t.data(), t.size(), value.mutable_data(), slope.mutable_data());
    }
    return py::make_tuple(value, slope);
}

template <class Law, double (Law::*Method)(double) const>
Doubles elementwise(const Law& law, const Doubles& argument) {
    Doubles result = empty_like(argument);
    {
        py::gil_scoped_release release;
        std::transform(argument.data(), argument.data() + argument.size(), result.mutable_data(),
                       [&](double x) { return (law.*Method)(x); });
    }
    return result;
}

Layout make_layout(const Contiguous<bool>& censored, const Contiguous<bool>& exceeds) {
    const Index days = censored.shape(0);
    const Index sites = censored.shape(1);
    require_shape(censored, {days, sites}, "censored");
    require_shape(exceeds, {days, sites}, "exceeds");
    return Layout(censored.data(), exceeds.data(), days, sites);
}

Covariance make_covariance(const Doubles& smooth, const Doubles& nugget, const Contiguous<float>& root,
                           double negligible) {
    const Index layers = std::max<Index>(nugget.shape(0), 1);
    const Index root_layers = std::clamp<Index>(root.shape(0), 1, layers);
    const Index sites = nugget.shape(1);
    require_shape(nugget, {layers, sites}, "nugget");
    require_shape(smooth, {layers, sites, sites}, "smooth");
    require_shape(root, {root_layers, sites, sites}, "root");
    return Covariance(smooth.data(), nugget.data(), layers, sites, root.data(), root_layers, negligible);
}

Conditioning make_conditioning(const Layout& layout, const Covariance& covariance) {
    if (layout.sites != covariance.sites) throw py::value_error("layout and covariance differ in their sites");
    py::gil_scoped_release release;
    return Conditioning(layout, covariance);
}

py::tuple evaluate_days(const Conditioning& conditioning, const Doubles& x, const Doubles& scale, const Doubles& white,
                        const Doubles& field, const Doubles& noise, bool force_only,
                        const std::optional<Doubles>& probe) {
    const Index days = conditioning.layout.days;
    const Index sites = conditioning.layout.sites;
    require_shape(x, {days, sites}, "x");
    require_shape(scale, {days, sites}, "scale");
    require_shape(white, {days, sites}, "white");
    require_shape(field, {days, sites}, "field");
    require_shape(noise, {days, conditioning.layout.most_exceedances}, "noise");
    if (probe) require_shape(*probe, {2, days, sites}, "probe");
    const Index full_days = force_only ? 0 : days;
    Doubles d_scale = empty_like(scale);
    Doubles d_white = empty_like(white);
    Doubles d_noise = empty_like(noise);
    Doubles value(full_days);
    Doubles d_x({full_days, sites});
    Doubles d_parameters({full_days, conditioning.covariance.layers - 1});
    {
        py::gil_scoped_release release;
        DayWorkspace workspace(sites);
        for (Index day = 0; day < days; ++day) {
            const auto in = [day](const Doubles& array) { return array.data() + day * array.shape(1); };
            const auto out = [day](Doubles& array) { return array.mutable_data() + day * array.shape(1); };
            const DayInput input{in(x), in(scale), in(white), in(field), in(noise),
                                 probe ? probe->data() + day * sites : nullptr,
                                 probe ? probe->data() + (days + day) * sites : nullptr};
            const DayOutput output{out(d_scale), out(d_white), out(d_noise),
                                   force_only ? nullptr : value.mutable_data() + day,
                                   force_only ? nullptr : out(d_x), force_only ? nullptr : out(d_parameters)};
            evaluate_day(conditioning, day, input, output, workspace);
        }
    }
    return py::make_tuple(d_scale, d_white, d_noise, value, d_x, d_parameters);
}

}  // namespace

PYBIND11_MODULE(_native, module) {
    module.def("instruction_set", &instruction_set);
    module.def("log_normal_cdf", &log_normal_cdf_array, py::arg("t"));

    py::class_<HotLaw>(module, "HotLaw")
        .def(py::init<double, double>(), py::arg("beta"), py::arg("gamma"))
        .def("sf", &elementwise<HotLaw, &HotLaw::sf>)
        .def("logpdf", &elementwise<HotLaw, &HotLaw::logpdf>)
        .def("isf", &elementwise<HotLaw, &HotLaw::isf>);

    py::class_<Layout>(module, "Layout")
        .def(py::init(&make_layout), py::arg("censored"), py::arg("exceeds"))
        .def_readonly("most_exceedances", &Layout::most_exceedances);
    py::class_<Covariance>(module, "Covariance")
        .def(py::init(&make_covariance), py::arg("smooth"), py::arg("nugget"), py::arg("root"), py::arg("negligible"));
    py::class_<Conditioning>(module, "Conditioning")
        .def(py::init(&make_conditioning), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def("evaluate", &evaluate_days, py::arg("x"), py::arg("scale"), py::arg("white"), py::arg("field"),
             py::arg("noise"), py::arg("force_only"), py::arg("probe") = py::none());
}
