// Stream compaction lists the sites whose flag is set, and the blocks that hold them, without a branch for each site.
// The flags are (stride).
#pragma once

#include <cstdint>
#include <cstring>

#include "simd/products.hpp"

namespace hpcgsm {

using Flag = std::uint8_t;  // 0 or 1

constexpr Index block_sites = 2 * lanes;

// For each pattern of eight flags, the places of those that are set, and how many they are.
struct FlagPatterns {
    Site places[256][8] = {};
    Flag count[256] = {};

    constexpr FlagPatterns() {
        for (int pattern = 0; pattern < 256; ++pattern) {
            for (int bit = 0; bit < 8; ++bit) {
                if (pattern >> bit & 1) places[pattern][count[pattern]++] = bit;
            }
        }
    }
};

inline constexpr FlagPatterns flag_patterns;

struct Selection {
    Aligned<Flag> flags;
    Aligned<Site> sites;
    Index count = 0;
    std::vector<Index> blocks;  // the first site of each
    Index block_count = 0;

    explicit Selection(Index stride) : flags(stride), sites(stride + 8), blocks(stride / block_sites + 1) {}

    // Flags each eligible site whose value is below the limit, or is NaN.
    template <class T>
    HPCGSM_INLINE void flag_below(const T* value, T limit, const Flag* eligible) {
        Flag* flag = flags.data();
        const Index length = whole_vectors(flags.size());
#pragma omp simd simdlen(16)
        for (Index i = 0; i < length; ++i) flag[i] = eligible[i] & !(value[i] >= limit);
    }

    HPCGSM_INLINE void flag_nonzero(const float* either, const float* other) {
        Flag* flag = flags.data();
        const Index length = whole_vectors(flags.size());
#pragma omp simd simdlen(16)
        for (Index i = 0; i < length; ++i) flag[i] = (either[i] != 0) | (other[i] != 0);
    }

    // Neighbours tend to be flagged together, so work by blocks skips most of the others and needs no gathers.
    HPCGSM_INLINE void list_blocks() {
        Index found = 0;
        for (Index start = 0; start < static_cast<Index>(flags.size()); start += block_sites) {
            std::uint64_t words[2];
            std::memcpy(words, flags.data() + start, sizeof words);
            blocks[found] = start;
            found += (words[0] | words[1]) != 0;
        }
        block_count = found;
    }

    HPCGSM_INLINE void list_flagged() {
        static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
        typedef Site EightSites __attribute__((vector_size(16)));
        const Flag* flag = flags.data();
        const Index length = whole_vectors(flags.size());
        Site* end = sites.data();
        EightSites first = {};
        for (Index start = 0; start < length; start += 8) {
            std::uint64_t word;
            std::memcpy(&word, flag + start, sizeof word);
            const auto pattern = word * 0x0102040810204080 >> 56;  // one bit from each byte
            EightSites places;
            std::memcpy(&places, flag_patterns.places[pattern], sizeof places);
            places += first;
            std::memcpy(end, &places, sizeof places);
            end += flag_patterns.count[pattern];
            first += 8;
        }
        count = end - sites.data();
    }
};

}  // namespace hpcgsm
