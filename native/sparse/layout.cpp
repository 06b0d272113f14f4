#include "sparse/layout.hpp"

#include <limits>
#include <utility>

namespace hpcgsm {
namespace {

// Ties go to the earlier point. `points` is (count, 2), and `found` holds at most `wanted` on return.
void nearest_earlier(const double* points, Index own, Index wanted, std::vector<std::pair<double, Place>>& found) {
    found.clear();
    double limit = std::numeric_limits<double>::infinity();
    for (Index other = 0; other < own; ++other) {
        const double east = points[2 * other] - points[2 * own];
        const double north = points[2 * other + 1] - points[2 * own + 1];
        const std::pair<double, Place> entry{east * east + north * north, other};
        if (entry.first >= limit) continue;
        found.insert(std::upper_bound(found.begin(), found.end(), entry), entry);
        if (static_cast<Index>(found.size()) > wanted) found.pop_back();
        if (static_cast<Index>(found.size()) == wanted) limit = found.back().first;
    }
}

}  // namespace

bool repeats_last_day(const SparseLayout& layout, Index day) {
    if (day == 0) return false;
    const auto start = [&](Index own) { return layout.slots.begin() + layout.starts[own]; };
    const auto is_same_site = [](Place earlier, Place later) { return earlier + 1 == later; };
    return std::equal(start(day - 1), start(day), start(day), start(day + 1), is_same_site);
}

SparseLayout::SparseLayout(const bool* is_censored, const bool* exceeds, Index days, const double* site_coordinates,
                           const std::vector<Place>& site_order, Index vertices, Index neighbour_count)
    : days(days), sites(site_order.size()), neighbour_count(neighbour_count + neighbour_count % 2),
      field_width(vertices), censored(padded_single(sites) * day_lanes),
      coordinates(site_coordinates, site_coordinates + 2 * sites), starts(1, 0) {
    std::vector<Place> column_of_site(sites);
    std::vector<std::pair<double, Place>> found;
    for (Index day = 0; day < days; ++day) {
        Index count = 0;
        for (Index site = 0; site < sites; ++site) {
            censored[site * day_lanes + day] = is_censored[day * sites + site];
            column_of_site[site] = count;
            count += exceeds[day * sites + site];
        }
        nugget_width = most_exceedances = std::max(most_exceedances, count);
        std::vector<double> points;
        for (const Place site : site_order) {
            if (!exceeds[day * sites + site]) continue;
            slots.push_back(site * day_lanes + day);
            columns.push_back(column_of_site[site]);
            points.insert(points.end(), site_coordinates + 2 * site, site_coordinates + 2 * site + 2);
        }
        starts.push_back(slots.size());
        const Index width = this->neighbour_count;
        const bool repeats = repeats_last_day(*this, day);
        for (Index own = 0; own < count; ++own) {
            if (!repeats) nearest_earlier(points.data(), own, width, found);
            for (Index k = 0; k < width; ++k) {
                neighbours.push_back(repeats ? neighbours[neighbours.size() - count * width] + count
                                             : starts[day] + (k < std::min(own, width) ? found[k].second : own));
            }
        }
    }
    neighbours.shrink_to_fit();
}

}  // namespace hpcgsm
