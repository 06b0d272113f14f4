// What a tile's data fix for the sparse kernels. It is built from two masks of shape (days, sites), and from the
// sites' coordinates, which are (sites, 2).
#pragma once

#include "sparse/factor.hpp"

namespace hpcgsm {

// Which sites are censored and which exceed, on up to sixteen days. The exceedances of all the days form one list.
struct SparseLayout {
    Index days;
    Index sites;
    Index neighbour_count;
    Index field_width;  // the vertices
    Index probe_width = field_width + sites;
    Index kept_field_width = 0;
    Index most_exceedances = 0;
    Index nugget_width = 0;
    Aligned<std::uint8_t> censored;  // by slot
    std::vector<double> coordinates;
    std::vector<Index> starts;  // of each day in the list
    // By exceedance.
    std::vector<Place> slots;
    std::vector<Place> columns;     // its place among its day's, in order of site
    std::vector<Place> neighbours;  // the nearest of its day's that are earlier in the list; itself fills the rest

    // Each day lists its exceedances in the order of `site_order`.
    SparseLayout(const bool* is_censored, const bool* exceeds, Index days, const double* coordinates,
                 const std::vector<Place>& site_order, Index vertices, Index neighbour_count);

    Index exceedances() const { return slots.size(); }
};

// Whether the same sites exceed on this day as on the one before.
bool repeats_last_day(const SparseLayout& layout, Index day);

}  // namespace hpcgsm
