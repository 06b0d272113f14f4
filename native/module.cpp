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

Covariance make_covariance(const Doubles& smooth, const Doubles& nugget) {
    const Index layers = std::max<Index>(nugget.shape(0), 1);
    const Index sites = nugget.shape(1);
    require_shape(nugget, {layers, sites}, "nugget");
    require_shape(smooth, {layers, sites, sites}, "smooth");
    return Covariance(smooth.data(), nugget.data(), layers, sites);
}

Conditioning make_conditioning(const Layout& layout, const Covariance& covariance) {
    if (layout.sites != covariance.sites) throw py::value_error("layout and covariance differ in their sites");
    py::gil_scoped_release release;
    return Conditioning(layout, covariance);
}

py::tuple evaluate_days(const Conditioning& conditioning, const Doubles& score, const Doubles& field,
                        const Doubles& noise, bool with_parameters, const std::optional<Doubles>& probe) {
    const Index days = conditioning.layout.days;
    const Index sites = conditioning.layout.sites;
    const Index width = conditioning.layout.most_exceedances;
    const Index parameters = with_parameters ? conditioning.covariance.layers - 1 : 0;
    require_shape(score, {days, sites}, "score");
    require_shape(field, {days, sites}, "field");
    require_shape(noise, {days, width}, "noise");
    if (probe) require_shape(*probe, {2, days, sites}, "probe");
    Doubles value(days);
    Doubles d_score = empty_like(score);
    Doubles d_field = empty_like(field);
    Doubles d_noise = empty_like(noise);
    Doubles d_parameters({days, parameters});
    {
        py::gil_scoped_release release;
        DayWorkspace workspace(sites);
        for (Index day = 0; day < days; ++day) {
            const DayInput input{score.data() + day * sites, field.data() + day * sites, noise.data() + day * width,
                                 probe ? probe->data() + day * sites : nullptr,
                                 probe ? probe->data() + (days + day) * sites : nullptr};
            const DayOutput output{value.mutable_data() + day, d_score.mutable_data() + day * sites,
                                   d_field.mutable_data() + day * sites, d_noise.mutable_data() + day * width,
                                   parameters ? d_parameters.mutable_data() + day * parameters : nullptr};
            evaluate_day(conditioning, day, input, output, workspace);
        }
    }
    return py::make_tuple(value, d_score, d_field, d_noise, d_parameters);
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
    py::class_<Covariance>(module, "Covariance").def(py::init(&make_covariance), py::arg("smooth"), py::arg("nugget"));
    py::class_<Conditioning>(module, "Conditioning")
        .def(py::init(&make_conditioning), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def("evaluate", &evaluate_days, py::arg("score"), py::arg("field"), py::arg("noise"),
             py::arg("with_parameters"), py::arg("probe") = py::none());
}
