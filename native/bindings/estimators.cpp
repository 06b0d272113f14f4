// The Python binding of the censored likelihood's normal probabilities.
#include "bindings/module.hpp"
#include "laws/normal_probability.hpp"

namespace hpcgsm {
namespace {

Doubles normal_probabilities(const Doubles& lower, const Doubles& gaps, const Contiguous<Index>& first,
                             const Contiguous<Index>& last, const Doubles& inverse_scales, const Doubles& weights,
                             const Contiguous<std::uint32_t>& points, const Contiguous<Index>& counts,
                             const Contiguous<std::uint32_t>& shifts) {
    const Index terms = gaps.shape(0);
    const Index sites = std::max<Index>(gaps.shape(1), 1);
    const Index replicates = shifts.shape(1);
    require_shape(gaps, {terms, sites}, "gaps");
    require_shape(lower, {terms, sites, sites}, "lower");
    require_shape(shifts, {terms, replicates, sites}, "shifts");
    require_shape(points, {sites, points.shape(1)}, "points");
    for (const auto* own : {&first, &last, &counts}) require_shape(*own, {terms}, "a count");
    for (const auto* own : {&inverse_scales, &weights}) require_shape(*own, {terms, replicates, scale_nodes}, "a rule");
    const auto firsts = places_of(first, sites + 1);
    const auto lasts = places_of(last, sites + 1);
    const auto sizes = places_of(counts, points.shape(1) + 1);
    for (const Index size : sizes) {
        if (size < point_batch || size & (size - 1)) throw py::value_error("a number of points is not allowed");
    }
    Doubles result({terms, replicates});
    double* chances = result.mutable_data();
    {
        py::gil_scoped_release release;
        Matrix<double> draws(sites, point_batch);
        for (Index t = 0; t < terms; ++t) {
            const double* own_weights = weights.data() + t * replicates * scale_nodes;
            const Index nodes = replicates * scale_nodes;
            const double mean_weight = std::accumulate(own_weights, own_weights + nodes, 0.0) / nodes;
            for (Index row = t * replicates; row < (t + 1) * replicates; ++row) {
                const ProbabilityTerm term{{lower.data() + t * sites * sites, sites},
                                           gaps.data() + t * sites,
                                           firsts[t],
                                           lasts[t],
                                           inverse_scales.data() + row * scale_nodes,
                                           weights.data() + row * scale_nodes,
                                           {points.data(), points.shape(1)},
                                           sizes[t],
                                           shifts.data() + row * sites};
                chances[row] = vectorised<normal_probability>(term, draws.write()) / mean_weight;
            }
        }
    }
    return result;
}

}  // namespace

void bind_estimators(py::module_& module) {
    module.attr("SCALE_NODES") = scale_nodes;
    module.def("normal_probabilities", &normal_probabilities);
}

}  // namespace hpcgsm
