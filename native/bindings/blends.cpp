// Python bindings of the laws at sites whose scale is a blend of Pareto effects.
// The curves and the tables fill as they are used, so these keep the GIL.
#include <memory>

#include "bindings/arrays.hpp"
#include "bindings/module.hpp"
#include "laws/blend_sources.hpp"

namespace hpcgsm {

// Below these the quantiles overflow, and above them the lattice grows too fine.
inline void require_gamma(double gamma) {
    if (gamma >= 0.14 && gamma <= 1000) return;
    PyErr_SetString(PyExc_FloatingPointError, "the law is too narrow or too wide to tabulate");
    throw py::error_already_set();
}

inline LogBasis make_basis(const Contiguous<Index>& starts, const Doubles& log_basis) {
    LogBasis basis{starts_of(starts, log_basis.size()), {log_basis.data(), log_basis.data() + log_basis.size()}};
    const bool is_reached = std::adjacent_find(basis.starts.begin(), basis.starts.end()) == basis.starts.end();
    const auto is_finite = [](double own) { return std::isfinite(own); };
    if (!is_reached || !std::all_of(basis.values.begin(), basis.values.end(), is_finite)) {
        PyErr_SetString(PyExc_FloatingPointError, "a site has no knot in reach, or a weight that is not finite");
        throw py::error_already_set();
    }
    return basis;
}

inline SiteCurves solved_curves(const Contiguous<Index>& starts, const Doubles& log_basis, double gamma, double beta,
                                bool has_derivatives, const std::optional<Doubles>& change) {
    require_gamma(gamma);
    if (change) require_shape(*change, {log_basis.size()}, "change");
    std::vector<double> along;
    if (change) along.assign(change->data(), change->data() + change->size());
    const SolvedSource source(make_basis(starts, log_basis), gamma, beta, has_derivatives, along);
    return SiteCurves(starts.size() - 1, source.parameters, source);
}

inline SiteCurves interpolated_curves(const std::shared_ptr<GammaTables>& tables, double gamma) {
    require_gamma(gamma);
    return SiteCurves(tables->sites(), 1, [=](Index site, int band, std::vector<CurvePiece>& pieces) {
        tables->append(gamma, site, band, pieces);
    });
}

inline Doubles curve_layers_array(SiteCurves& curves, const Doubles& odds, const Contiguous<Index>& sites) {
    require_shape(sites, {odds.size()}, "sites");
    const std::vector<Index> places = places_of(sites, curves.sites);
    Doubles result({2 + curves.parameters, Index{2}, odds.size()});
    vectorised<evaluate_curves>(curves, odds.data(), places.data(), odds.size(), result.mutable_data());
    return result;
}

inline Doubles curve_odds_array(SiteCurves& curves, const Doubles& y) {
    require_shape(y, {y.shape(0), curves.sites}, "y");
    Doubles odds = empty_like(y);
    vectorised<invert_curves>(curves, y.data(), y.shape(0), odds.mutable_data());
    return odds;
}

inline Doubles portion_array(GammaTables& tables, double gamma, Index first, Index end) {
    require_gamma(gamma);
    const std::vector<double> numbers = tables.portion(gamma, std::max<Index>(first, 0), std::min(end, tables.sites()));
    return Doubles(numbers.size(), numbers.data());
}

inline void adopt_array(GammaTables& tables, double gamma, const Doubles& numbers) {
    require_gamma(gamma);
    tables.adopt(gamma, numbers.data(), numbers.data() + numbers.size());
}

void bind_blends(py::module_& module) {
    py::class_<SiteCurves>(module, "SiteCurves")
        .def(py::init(&solved_curves))
        .def("layers", &curve_layers_array)
        .def("odds", &curve_odds_array);
    py::class_<GammaTables, std::shared_ptr<GammaTables>>(module, "GammaTables")
        .def(py::init([](const Contiguous<Index>& starts, const Doubles& log_basis, std::size_t most_bytes) {
            return std::make_shared<GammaTables>(make_basis(starts, log_basis), most_bytes);
        }))
        .def("at", &interpolated_curves)
        .def("portion", &portion_array)
        .def("adopt", &adopt_array)
        .def_property_readonly("bytes", &GammaTables::bytes);
}

}  // namespace hpcgsm
