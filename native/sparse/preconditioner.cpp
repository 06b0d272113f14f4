#include "sparse/preconditioner.hpp"

#include "simd/sweep.hpp"

namespace hpcgsm {
namespace {

constexpr Index most_iterations = 10;
constexpr double pi = 3.14159265358979323846;

// Scales each day's part of the vector to length one, and gives the lengths that they had.
std::vector<double> normalise(const SparseLayout& layout, SingleBuffer& vector) {
    std::vector<double> lengths(layout.days);
    for (Index day = 0; day < layout.days; ++day) {
        const Index first = layout.starts[day];
        const Index end = layout.starts[day + 1];
        for (Index e = first; e < end; ++e) lengths[day] += double{vector[e]} * vector[e];
        lengths[day] = std::sqrt(lengths[day]);
        for (Index e = first; e < end; ++e) vector[e] /= lengths[day];
    }
    return lengths;
}

}  // namespace

double Correlogram::operator()(const double* first, const double* second) const {
    const double east = first[0] - second[0];
    const double north = first[1] - second[1];
    const double along = anisotropy_matrix[0][0] * east + anisotropy_matrix[0][1] * north;
    const double across = anisotropy_matrix[1][0] * east + anisotropy_matrix[1][1] * north;
    const float coordinate = std::sqrt(std::sqrt(static_cast<float>(along * along + across * across)));
    if (!(coordinate < table.size() - 1)) return table.back();
    const Index cell = coordinate;
    return table[cell] + (coordinate - cell) * (table[cell + 1] - table[cell]);
}

VecchiaPreconditioner::VecchiaPreconditioner(const SparseLayout& layout, const SparseCovariance& covariance,
                                             const Correlogram& correlogram, Index fewest_iterations, double tolerance)
    : layout(layout), log_determinants(layout.days), diagonal(layout.exceedances()),
      weights(layout.neighbours.size()) {
    regress(correlogram, covariance.ratio);
    if (layout.exceedances()) plan_iterations(covariance, fewest_iterations, tolerance);
}

// Row e of U is the last row of the inverse covariance of its neighbours and itself, over the root of its last entry.
void VecchiaPreconditioner::regress(const Correlogram& correlogram, double ratio) {
    const Index width = layout.neighbour_count;
    Buffer matrix(padded(width + 1) * padded(width + 1));
    Buffer workspace(sweep_workspace(width + 1));
    std::vector<const double*> points(width + 1);
    for (Index day = 0; day < layout.days; ++day) {
        const Index first = layout.starts[day];
        const Index count = layout.starts[day + 1] - first;
        if (repeats_last_day(layout, day)) {
            std::copy_n(diagonal.begin() + first - count, count, diagonal.begin() + first);
            std::copy_n(weights.begin() + (first - count) * width, count * width, weights.begin() + first * width);
            log_determinants[day] = log_determinants[day - 1];
            continue;
        }
        for (Index e = first; e < first + count; ++e) {
            const Index used = std::min(e - first, width);
            const Index stride = padded(used + 1);
            std::fill(matrix.begin(), matrix.end(), 0.0);
            for (Index i = 0; i <= used; ++i) {
                const Place slot = layout.slots[i < used ? layout.neighbours[e * width + i] : e];
                points[i] = layout.coordinates.data() + 2 * (slot / day_lanes);
                for (Index j = 0; j < i; ++j) matrix[i * stride + j] = ratio * correlogram(points[i], points[j]);
                matrix[i * stride + i] = 1;
            }
            const double log_determinant = vectorised<invert_by_sweeping>(matrix.data(), used + 1, workspace.data());
            const bool is_sound = !std::isnan(log_determinant);
            const double* row = matrix.data() + used * stride;
            diagonal[e] = is_sound ? std::sqrt(row[used]) : 1;
            for (Index k = 0; is_sound && k < used; ++k) weights[e * width + k] = row[k] / diagonal[e];
            log_determinants[day] += 2 * std::log(double{diagonal[e]});
        }
    }
}

// Power iterations find each day's largest eigenvalues: of Sigma, which magnifies the residual, and of B Sigma.
void VecchiaPreconditioner::plan_iterations(const SparseCovariance& covariance, Index fewest, double tolerance) {
    constexpr float shift = 0.6f;  // below the bulk at 1, so that the top stands out
    constexpr double margin = 1.04;
    [[maybe_unused]] const FlushingToZero flushing;
    const Index count = layout.exceedances();
    SingleBuffer mesh(covariance.vertices * day_lanes);
    SingleBuffer vector(count, 1);
    SingleBuffer product(count);
    SingleBuffer preconditioned(count);
    const auto multiply = [&] {
        std::fill(mesh.begin(), mesh.end(), 0.0f);
        covariance.spread(layout.slots, vector.data(), mesh.data());
        covariance.factor.solve(mesh.data());
        covariance.factor.solve(mesh.data());
        for (Index e = 0; e < count; ++e) {
            product[e] = covariance.at_slot(mesh.data(), layout.slots[e]) + (1 - covariance.ratio) * vector[e];
        }
    };
    std::vector<double> variances;
    for (int done = 0; done < 3; ++done) {
        multiply();
        variances = normalise(layout, vector = product);
    }
    std::vector<double> tops;
    for (Index e = 0; e < count; ++e) vector[e] = std::sin(0.37 * layout.columns[e] * layout.columns[e] + 1);
    for (int done = 0; done < 10; ++done) {
        multiply();
        apply(product.data(), preconditioned.data());
        for (Index e = 0; e < count; ++e) vector[e] = preconditioned[e] - shift * vector[e];
        tops = normalise(layout, vector);
    }
    Index needed = fewest;
    for (Index day = 0; day < layout.days; ++day) {
        const double top = tops[day] = margin * std::max(1.0, shift + tops[day]);
        const double excess = std::sqrt(variances[day]) / (covariance.sd * tolerance);
        const double decay = std::acosh((top + 1 / top) / (top - 1 / top));
        while (needed < most_iterations && std::cosh(needed * decay) < excess) ++needed;
    }
    step_sizes.assign(needed, std::vector<float>(layout.days));
    for (Index iteration = 0; iteration < needed; ++iteration) {
        const double node = std::cos(pi * (iteration + 0.5) / needed);
        for (Index day = 0; day < layout.days; ++day) {
            step_sizes[iteration][day] = 2 / (tops[day] + 1 / tops[day] + node * (tops[day] - 1 / tops[day]));
        }
    }
}

}  // namespace hpcgsm
