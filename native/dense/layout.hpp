// What a tile's data fix for the dense kernels. It is built from two masks of shape (days, sites).
#pragma once

#include <algorithm>
#include <map>
#include <vector>

#include "dense/selection.hpp"

namespace hpcgsm {

using Pattern = std::vector<Site>;

// Which sites are censored and which exceed, on each of a tile's days. The rest are missing.
struct DenseLayout {
    Index days;
    Index sites;
    Index most_exceedances = 0;
    Index probe_width = sites;  // of a probe's field noise
    Index field_width;          // of the latents w and eta; with nothing censored there need be none
    Index kept_field_width;     // of what an evaluation keeps for a trajectory
    Index nugget_width;
    Aligned<Flag> censored;         // (days, padded sites)
    std::vector<Pattern> patterns;  // the distinct sets E
    std::vector<Index> pattern_of_day;

    DenseLayout(const bool* is_censored, const bool* exceeds, Index days, Index sites, bool has_field)
        : days(days), sites(sites), censored(padded_rows<Flag>(is_censored, days, sites, padded_single(sites))) {
        std::map<Pattern, Index> known;
        for (Index day = 0; day < days; ++day) {
            Pattern pattern;
            for (Index site = 0; site < sites; ++site) {
                if (exceeds[day * sites + site]) pattern.push_back(site);
            }
            const auto [entry, is_new] = known.emplace(pattern, patterns.size());
            if (is_new) patterns.push_back(pattern);
            pattern_of_day.push_back(entry->second);
            most_exceedances = std::max<Index>(most_exceedances, pattern.size());
        }
        kept_field_width = field_width = has_field ? sites : 0;
        nugget_width = has_field ? most_exceedances : 0;
    }
};

}  // namespace hpcgsm
