// What a tile's data fix for the sequential kernels. It is built from two masks of shape (days, sites).
#pragma once

#include "sequential/regressions.hpp"

namespace hpcgsm {

enum Kind : std::uint8_t { missing_value, censored_value, exceeding_value };

// Up to `day_group` of the tile's days, from `first` on. The spare lanes are days with every value missing.
struct DayGroup {
    Index first;
    Index days;
    Aligned<std::uint8_t> kinds;  // (sites, day_group)
    // The exceedances, in order of site.
    std::vector<Index> starts;   // (sites + 1)
    std::vector<Slot> slots;     // among (sites, day_group)
    std::vector<Slot> excesses;  // among the tile's (days, most exceedances)
};

struct SequentialLayout {
    Index days;
    Index sites;
    Index most_exceedances = 0;
    Index probe_width = sites;
    Index field_width = sites;
    Index kept_field_width = 0;
    Index nugget_width = 0;
    std::vector<DayGroup> groups;

    SequentialLayout(const bool* censored, const bool* exceeds, Index days, Index sites) : days(days), sites(sites) {
        for (const bool* row = exceeds; row < exceeds + days * sites; row += sites) {
            most_exceedances = std::max<Index>(most_exceedances, std::count(row, row + sites, true));
        }
        for (Index first = 0; first < days; first += day_group) {
            DayGroup group{first, std::min(day_group, days - first), Aligned<std::uint8_t>(sites * day_group), {0}};
            Index seen[day_group] = {};
            for (Index site = 0; site < sites; ++site) {
                for (Index lane = 0; lane < group.days; ++lane) {
                    const Index value = (first + lane) * sites + site;
                    if (censored[value]) group.kinds[site * day_group + lane] = censored_value;
                    if (!exceeds[value]) continue;
                    group.kinds[site * day_group + lane] = exceeding_value;
                    group.slots.push_back(site * day_group + lane);
                    group.excesses.push_back((first + lane) * most_exceedances + seen[lane]++);
                }
                group.starts.push_back(group.slots.size());
            }
            groups.push_back(std::move(group));
        }
    }
};

}  // namespace hpcgsm
