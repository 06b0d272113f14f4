// Python bindings of the sequential tile and its parts. They check and copy arrays.
#include "bindings/days.hpp"
#include "bindings/module.hpp"
#include "sequential/tile.hpp"
#include "simd/truncated.hpp"

namespace hpcgsm {
namespace {

constexpr Index most_sites = (Index{1} << 31) / day_group - 2;

Doubles correlogram_nodes() {
    Doubles nodes(Correlogram::nodes);
    for (Index i = 0; i < Correlogram::nodes; ++i) nodes.mutable_at(i) = std::sqrt(Correlogram::node(i));
    return nodes;
}

Correlogram make_correlogram(const Doubles& at_nodes) {
    require_shape(at_nodes, {Correlogram::nodes}, "correlations");
    return Correlogram(at_nodes.data());
}

PairCorrelation from_matrix(const Doubles& whole) {
    require_shape(whole, {whole.shape(0), whole.shape(0)}, "matrix");
    return PairCorrelation(whole.data(), whole.shape(0));
}

PairCorrelation from_correlogram(const Correlogram& correlogram, const Doubles& places, double ratio) {
    require_shape(places, {places.shape(0), 2}, "places");
    return PairCorrelation(correlogram, places.data(), places.shape(0), ratio);
}

Doubles whole_matrix(const PairCorrelation& correlation) {
    Doubles whole({correlation.sites, correlation.sites});
    const Rows<double> rows = writable_rows(whole);
    for (Index i = 0; i < correlation.sites; ++i) {
        for (Index j = 0; j <= i; ++j) rows[i][j] = rows[j][i] = correlation(i, j);
    }
    return whole;
}

Ordering make_ordering(const Contiguous<Index>& order, const Contiguous<Index>& starts,
                       const Contiguous<Index>& parents) {
    const Index sites = std::min<Index>(order.size(), most_sites);
    require_shape(order, {sites}, "order");
    require_shape(starts, {sites + 1}, "starts");
    return Ordering(places_of(order, sites), starts_of(starts, parents.size()), places_of<Slot>(parents, sites));
}

void require_sites(Index sites, Index wanted) {
    if (sites != wanted) throw py::value_error("the parts differ in their sites or parameters");
}

std::optional<std::pair<Doubles, Doubles>> regress(const Ordering& ordering, const PairCorrelation& correlation,
                                                   Index first, Index end) {
    require_sites(correlation.sites, ordering.sites);
    if (first < 0 || end < first || end > ordering.sites) throw py::value_error("the positions are out of range");
    Doubles coefficients(ordering.starts[end] - ordering.starts[first]), sd(end - first);
    if (!regress_on_parents(ordering, correlation, first, end, coefficients.mutable_data(), sd.mutable_data())) {
        return {};
    }
    return std::pair(coefficients, sd);
}

Regressions make_regressions(const Ordering& ordering, const Doubles& coefficients, const Doubles& log_sd) {
    const Index layers = std::max<Index>(coefficients.shape(0), 2);
    require_shape(coefficients, {layers, ordering.links()}, "coefficients");
    require_shape(log_sd, {layers, ordering.sites}, "log_sd");
    return Regressions(ordering, layers - 1, coefficients.data(), log_sd.data());
}

SequentialLayout make_layout(const Contiguous<bool>& censored, const Contiguous<bool>& exceeds) {
    const Index days = censored.shape(0);
    const Index sites = std::min<Index>(censored.shape(1), most_sites);
    require_shape(censored, {days, sites}, "censored");
    require_shape(exceeds, {days, sites}, "exceeds");
    if (days * sites >= Index{1} << 31) throw py::value_error("a tile has too many values");
    return SequentialLayout(censored.data(), exceeds.data(), days, sites);
}

Reference make_reference(const Ordering& ordering, const py::tuple& points, const Doubles& coefficients,
                         const Doubles& sd, double step, Index parents, Index exceedances, double least_gain) {
    const auto correlations = points.cast<std::vector<const PairCorrelation*>>();
    const Index count = std::max<Index>(correlations.size(), 1);
    require_shape(coefficients, {count, ordering.links()}, "coefficients");
    require_shape(sd, {static_cast<Index>(correlations.size()), ordering.sites}, "sd");
    for (const PairCorrelation* own : correlations) require_sites(own ? own->sites : -1, ordering.sites);
    const LookaheadOptions options{std::max<Index>(parents, 0), std::max<Index>(exceedances, 0), least_gain};
    return Reference(ordering, correlations, coefficients.data(), sd.data(), step, options);
}

Lookaheads make_lookaheads(const SequentialLayout& layout, const Reference& reference) {
    require_sites(layout.sites, reference.ordering.sites);
    return Lookaheads(layout, reference);
}

// One row for each term: its day, the site that it steers, the site that it reads or else the number of sites for the
// regression's mean, and then the layers of its weight and of its look-ahead's log narrowing.
Doubles table_of_terms(const Lookaheads& lookaheads, const Ordering& ordering) {
    require_sites(lookaheads.layout.sites, ordering.sites);
    const Index layers = 1 + lookaheads.derivatives;
    std::vector<double> rows;
    for (std::size_t number = 0; number < lookaheads.groups.size(); ++number) {
        const GroupLookaheads& own = lookaheads.groups[number];
        for (Index position = 0; position < ordering.sites; ++position) {
            Index owner = own.starts[position];
            for (Index i = own.term_starts[position]; i < own.term_starts[position + 1]; ++i) {
                const Index lane = own.slots[i] % day_group;
                owner += own.lanes[owner] != lane;
                rows.push_back(lookaheads.layout.groups[number].first + lane);
                rows.push_back(ordering.order[position]);
                rows.push_back(own.slots[i] / day_group);
                for (Index k = 0; k < layers; ++k) rows.push_back(own.weights[k * own.slots.size() + i]);
                for (Index k = 0; k < layers; ++k) rows.push_back(own.log_narrowing[k * own.lanes.size() + owner]);
            }
        }
    }
    return Doubles({static_cast<Index>(rows.size()) / (3 + 2 * layers), 3 + 2 * layers}, rows.data());
}

SequentialTile make_tile(const Lookaheads& lookaheads, const Regressions& regressions, const Mixing& mixing,
                         const Doubles& followed, const Doubles& base, const Doubles& excess) {
    const SequentialLayout& layout = lookaheads.layout;
    for (const Index sites : {layout.sites, regressions.ordering.sites, mixing.sites}) {
        require_shape(base, {sites}, "base");
    }
    require_sites(lookaheads.derivatives, regressions.derivatives);
    require_shape(followed, {2, regressions.derivatives}, "followed");
    require_shape(excess, {layout.days, layout.most_exceedances}, "excess");
    return SequentialTile(lookaheads, regressions, mixing, followed.data(), base.data(), excess.data());
}

Doubles draw_arrays(const SequentialTile& tile, const Doubles& field_noise, const Doubles& effects) {
    const Index days = tile.layout.days;
    Doubles z({days, tile.layout.sites});
    draw_days(tile, rows_of(field_noise, days, tile.layout.sites, "field_noise"),
              rows_of(effects, days, tile.mixing.effects, "effects"), writable_rows(z));
    return z;
}

HPCGSM_INLINE void truncate_group(const float* noise, const float* bounds, Truncated<day_group>& out) {
    float factor[day_group];
    truncate(noise, bounds, out, factor);
}

Singles truncated_normals(const Singles& noise, const Singles& bounds) {
    require_shape(noise, {day_group}, "noise");
    require_shape(bounds, {day_group}, "bounds");
    Truncated<day_group> out;
    vectorised<truncate_group>(noise.data(), bounds.data(), out);
    return Singles({Index{4}, day_group}, reinterpret_cast<const float*>(&out));
}

}  // namespace

void bind_sequential(py::module_& module) {
    module.attr("DAY_GROUP") = day_group;
    module.def("truncated_normals", &truncated_normals);
    py::class_<Correlogram>(module, "Correlogram")
        .def(py::init(&make_correlogram))
        .def_static("nodes", &correlogram_nodes);
    py::class_<PairCorrelation>(module, "PairCorrelation")
        .def(py::init(&from_matrix))
        .def(py::init(&from_correlogram), py::keep_alive<1, 2>())
        .def("matrix", &whole_matrix);
    py::class_<Ordering>(module, "Ordering").def(py::init(&make_ordering)).def("regress", &regress);
    py::class_<Regressions>(module, "Regressions").def(py::init(&make_regressions), py::keep_alive<1, 2>());
    py::class_<SequentialLayout>(module, "SequentialLayout").def(py::init(&make_layout));
    py::class_<Reference>(module, "Reference")
        .def(py::init(&make_reference), py::keep_alive<1, 2>(), py::keep_alive<1, 3>());
    py::class_<Lookaheads>(module, "Lookaheads")
        .def(py::init(&make_lookaheads), py::keep_alive<1, 2>())
        .def("table", &table_of_terms);
    py::class_<SequentialTile>(module, "SequentialTile")
        .def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("draw", &draw_arrays)
        .def("evaluate", &evaluate_arrays<SequentialTile>)
        .def("integrate", &integrate_arrays<SequentialTile>);
}

}  // namespace hpcgsm
