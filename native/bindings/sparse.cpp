// Python bindings of the sparse tile and its parts. They check and copy arrays.
#include "bindings/days.hpp"
#include "bindings/module.hpp"
#include "sparse/tile.hpp"

namespace hpcgsm {
namespace {

using Indices = Contiguous<Index>;
using CompressedArrays = std::tuple<Indices, Indices, Doubles>;

constexpr Index most_places = std::numeric_limits<Place>::max() / day_lanes;

Compressed make_square(const CompressedArrays& arrays, Index order) {
    const auto& [starts, places, values] = arrays;
    require_shape(starts, {order + 1}, "starts");
    require_shape(places, {values.size()}, "places");
    return {starts_of(starts, values.size()), places_of<Place>(places, order),
            {values.data(), values.data() + values.size()}};
}

SparseFactor make_factor(const CompressedArrays& lower, const Doubles& diagonal) {
    return SparseFactor(make_square(lower, std::min<Index>(diagonal.size(), most_places)), diagonal.data());
}

// Of each column.
Doubles solve_array(const SparseFactor& factor, const Doubles& sides) {
    const Index count = sides.shape(1);
    const auto side = rows_of(sides, factor.order, count, "sides");
    Doubles solutions = empty_like(sides);
    const Rows<double> solution{solutions.mutable_data(), count};
    {
        py::gil_scoped_release release;
        [[maybe_unused]] const FlushingToZero flushing;
        Matrix<double> some(factor.order, day_lanes);
        for (Index first = 0; first < count; first += day_lanes) {
            const Index width = std::min(day_lanes, count - first);
            for (Index row = 0; row < factor.order; ++row) std::copy_n(side[row] + first, width, some[row]);
            factor.solve(some[0]);
            for (Index row = 0; row < factor.order; ++row) std::copy_n(some[row], width, solution[row] + first);
        }
    }
    return solutions;
}

SparseCovariance make_covariance(const CompressedArrays& lower, const Doubles& diagonal, const Indices& noise_columns,
                                 const Indices& corners, const Doubles& weights,
                                 const std::vector<CompressedArrays>& operators, const Doubles& log_scale_jacobian,
                                 double ratio) {
    const Index vertices = diagonal.size();
    const Index sites = corners.shape(0);
    require_shape(noise_columns, {vertices}, "noise_columns");
    require_shape(corners, {sites, 3}, "corners");
    require_shape(weights, {sites, 3}, "weights");
    require_shape(log_scale_jacobian, {static_cast<Index>(operators.size()), sites}, "log_scale_jacobian");
    std::vector<Compressed> changes;
    for (const CompressedArrays& own : operators) changes.push_back(make_square(own, vertices));
    return {make_factor(lower, diagonal),
            places_of<Place>(noise_columns, vertices),
            places_of<Place>(corners, vertices),
            BothPrecisions(Buffer(weights.data(), weights.data() + weights.size())),
            std::move(changes),
            Buffer(log_scale_jacobian.data(), log_scale_jacobian.data() + log_scale_jacobian.size()),
            ratio};
}

SparseLayout make_layout(const Contiguous<bool>& censored, const Contiguous<bool>& exceeds, const Doubles& coordinates,
                         const Indices& site_order, Index vertices, Index neighbours) {
    const Index days = std::clamp<Index>(censored.shape(0), 1, day_lanes);
    const Index sites = std::min<Index>(censored.shape(1), most_places);
    require_shape(censored, {days, sites}, "censored");
    require_shape(exceeds, {days, sites}, "exceeds");
    require_shape(coordinates, {sites, 2}, "coordinates");
    require_shape(site_order, {sites}, "site_order");
    const std::vector<Place> order = places_of<Place>(site_order, sites);
    std::vector<bool> is_listed(sites);
    for (const Place site : order) is_listed[site] = true;
    if (neighbours < 1 || std::count(is_listed.begin(), is_listed.end(), false)) {
        throw py::value_error("a layout needs a neighbour, and every site in its order");
    }
    return SparseLayout(censored.data(), exceeds.data(), days, coordinates.data(), order, vertices, neighbours);
}

void require_same_mesh(const SparseLayout& layout, const SparseCovariance& covariance) {
    if (layout.sites != covariance.sites || layout.field_width != covariance.vertices) {
        throw py::value_error("the layout and the covariance differ in size");
    }
}

VecchiaPreconditioner make_preconditioner(const SparseLayout& layout, const SparseCovariance& covariance,
                                          const Doubles& table, const Doubles& anisotropy_matrix,
                                          Index fewest_iterations, double tolerance) {
    require_same_mesh(layout, covariance);
    require_shape(table, {std::max<Index>(table.size(), 2)}, "table");
    require_shape(anisotropy_matrix, {2, 2}, "anisotropy_matrix");
    const double* map = anisotropy_matrix.data();
    const Correlogram correlogram{{table.data(), table.data() + table.size()}, {{map[0], map[1]}, {map[2], map[3]}}};
    py::gil_scoped_release release;
    return VecchiaPreconditioner(layout, covariance, correlogram, fewest_iterations, tolerance);
}

// It is a copy, so writing to it is refused: that would change nothing.
Singles step_sizes_array(const VecchiaPreconditioner& preconditioner) {
    Singles result({preconditioner.iterations(), preconditioner.layout.days});
    float* end = result.mutable_data();
    for (const auto& by_day : preconditioner.step_sizes) end = std::copy(by_day.begin(), by_day.end(), end);
    result.attr("flags").attr("writeable") = false;
    return result;
}

SparseTile make_tile(const VecchiaPreconditioner& preconditioner, const SparseCovariance& covariance,
                     const Mixing& mixing, const Doubles& base, const Doubles& excess) {
    const SparseLayout& layout = preconditioner.layout;
    require_same_mesh(layout, covariance);
    for (const Index sites : {layout.sites, mixing.sites}) require_shape(base, {sites}, "base");
    return SparseTile(preconditioner, covariance, mixing, base.data(),
                      rows_of(excess, layout.days, layout.most_exceedances, "excess"));
}

}  // namespace

void bind_sparse(py::module_& module) {
    module.attr("DAY_LANES") = day_lanes;
    py::class_<SparseFactor>(module, "SparseFactor").def(py::init(&make_factor)).def("solve", &solve_array);
    py::class_<SparseCovariance>(module, "SparseCovariance").def(py::init(&make_covariance));
    py::class_<SparseLayout>(module, "SparseLayout").def(py::init(&make_layout));
    py::class_<VecchiaPreconditioner>(module, "VecchiaPreconditioner")
        .def(py::init(&make_preconditioner), py::keep_alive<1, 2>())
        .def_property_readonly("iterations", &VecchiaPreconditioner::iterations)
        .def_property_readonly("step_sizes", &step_sizes_array);
    py::class_<SparseTile>(module, "SparseTile")
        .def(py::init(&make_tile), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("evaluate", &evaluate_arrays<SparseTile>)
        .def("integrate", &integrate_arrays<SparseTile>);
}

}  // namespace hpcgsm
