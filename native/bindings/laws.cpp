// Python bindings of the marginal laws. They check shapes, release the GIL and call the kernels.
#include "bindings/arrays.hpp"
#include "bindings/module.hpp"
#include "laws/mixture_sum.hpp"
#include "laws/quantile_table.hpp"
#include "simd/odds.hpp"

namespace hpcgsm {

inline py::tuple log_normal_cdf_array(const Doubles& t) {
    Doubles value = empty_like(t);
    Doubles slope = empty_like(t);
    {
        py::gil_scoped_release release;
        vectorised<log_normal_cdf>(t.data(), t.size(), value.mutable_data(), slope.mutable_data());
    }
    return py::make_tuple(value, slope);
}

inline Doubles score_of_odds_array(const Doubles& odds) {
    Doubles scores = empty_like(odds);
    {
        py::gil_scoped_release release;
        vectorised<scores_of_odds>(odds.data(), odds.size(), scores.mutable_data());
    }
    return scores;
}

inline py::tuple mixture_odds_array(Kernel kernel, const Doubles& log_scale, const Doubles& log_weight,
                                    const Doubles& y) {
    require_shape(log_scale, {log_weight.size()}, "log_scale");
    Doubles odds = empty_like(y);
    Doubles log_slope = empty_like(y);
    {
        py::gil_scoped_release release;
        const MixtureNodes nodes(log_scale.data(), log_weight.data(), log_weight.size());
        vectorised<mixture_odds>(kernel, nodes, y.data(), y.size(), odds.mutable_data(), log_slope.mutable_data());
    }
    return py::make_tuple(odds, log_slope);
}

inline QuantileTable make_table(Support support, std::vector<double> odds, std::vector<double> shapes,
                                const Doubles& coefficients) {
    Axis of_odds{std::move(odds)};
    Axis of_shapes{std::move(shapes)};
    const Index depth = coefficients.shape(2) > 1 ? QuantileTable::terms : 1;
    const Index pieces = of_odds.pieces();
    const Index shape_pieces = of_shapes.pieces();
    if (pieces < 1 || shape_pieces < 1) throw py::value_error("an axis needs two edges");
    require_shape(coefficients, {shape_pieces, pieces, depth, QuantileTable::terms, QuantileTable::layers}, "table");
    return QuantileTable(support, std::move(of_odds), std::move(of_shapes), coefficients.data(), depth);
}

inline Shapes shapes_of(const Doubles& shape, const Doubles& argument) {
    if (shape.size() == 0 ? argument.size() : argument.size() % shape.size()) {
        throw py::value_error("shape has the wrong size");
    }
    const double none = 0;
    return shape.size() ? Shapes(shape.data(), shape.size()) : Shapes(&none, 1);
}

template <Query query, bool upper>
Doubles answer_array(const QuantileTable& table, const Doubles& argument, const Doubles& shape) {
    const Shapes shapes = shapes_of(shape, argument);
    Doubles result = empty_like(argument);
    {
        py::gil_scoped_release release;
        vectorised<answer>(table, query, upper, argument.data(), shapes, argument.size(), result.mutable_data());
    }
    return result;
}

inline Doubles layers_array(const QuantileTable& table, const Doubles& odds, const Doubles& shape) {
    const Shapes shapes = shapes_of(shape, odds);
    Doubles result({Index{QuantileTable::layers}, odds.size()});
    {
        py::gil_scoped_release release;
        std::optional<QuantileTable> narrowed;
        if (shape.size() == 1 && table.has_shape()) narrowed = table.at_shape(*shape.data());
        const QuantileTable& used = narrowed ? *narrowed : table;
        vectorised<evaluate_layers>(used, odds.data(), shapes, odds.size(), result.mutable_data());
    }
    return result;
}

void bind_laws(py::module_& module) {
    module.def("log_normal_cdf", &log_normal_cdf_array);
    module.def("score_of_odds", &score_of_odds_array);
    py::enum_<Kernel>(module, "Kernel")
        .value("half_normal", Kernel::half_normal)
        .value("rayleigh", Kernel::rayleigh)
        .value("odds", Kernel::odds);
    module.def("mixture_odds", &mixture_odds_array);
    py::enum_<Support>(module, "Support")
        .value("real", Support::real)
        .value("positive", Support::positive)
        .value("symmetric", Support::symmetric);
    py::class_<QuantileTable>(module, "QuantileTable")
        .def(py::init(&make_table))
        .def("isf", &answer_array<Query::quantile, true>)
        .def("ppf", &answer_array<Query::quantile, false>)
        .def("sf", &answer_array<Query::probability, true>)
        .def("cdf", &answer_array<Query::probability, false>)
        .def("logpdf", &answer_array<Query::log_density, false>)
        .def("odds", &answer_array<Query::odds, false>)
        .def("layers", &layers_array);
}

}  // namespace hpcgsm
