// Vector instructions chosen at run time. `vectorised<kernel>(...)` compiles the kernel once for each instruction set,
// and calls the best. The kernel and its helpers must be HPCGSM_INLINE, or they stay at the oldest set.
#pragma once

#if defined(__x86_64__) && !defined(HPCGSM_PORTABLE)
#define HPCGSM_HAS_DISPATCH 1
#endif
#define HPCGSM_INLINE inline __attribute__((always_inline))

namespace hpcgsm {

enum class Vectors { portable, avx2, avx512 };
constexpr const char* vectors_names[] = {"compiler default", "AVX2 with FMA", "AVX-512"};

#ifdef __AVX512F__
constexpr int portable_bytes = 64;
#elif defined(__AVX__)
constexpr int portable_bytes = 32;
#else
constexpr int portable_bytes = 16;
#endif

inline Vectors best_vectors() {
#ifdef HPCGSM_HAS_DISPATCH
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2")) {
        const bool wide = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512bw");
        return wide ? Vectors::avx512 : Vectors::avx2;
    }
#endif
    return Vectors::portable;
}

inline Vectors vectors_in_use = best_vectors();

#ifdef HPCGSM_HAS_DISPATCH
template <auto Kernel, class... Arguments>
__attribute__((noinline, target("avx512f,avx512vl,avx512dq,avx512bw,avx2,fma,bmi,bmi2"))) auto
with_avx512(Arguments&&... arguments) {
    return Kernel(arguments...);
}

template <auto Kernel, class... Arguments>
__attribute__((noinline, target("avx2,fma,bmi,bmi2"))) auto with_avx2(Arguments&&... arguments) {
    return Kernel(arguments...);
}
#endif

template <auto Kernel, class... Arguments>
__attribute__((noinline)) auto with_portable(Arguments&&... arguments) {
    return Kernel(arguments...);
}

// A kernel that names its registers' width is given once for each: 64 bytes, 32, and `portable_bytes`.
template <auto Wide, auto Middle = Wide, auto Portable = Wide, class... Arguments>
HPCGSM_INLINE auto vectorised(Arguments&&... arguments) {
#ifdef HPCGSM_HAS_DISPATCH
    if (vectors_in_use == Vectors::avx512) return with_avx512<Wide>(arguments...);
    if (vectors_in_use == Vectors::avx2) return with_avx2<Middle>(arguments...);
#endif
    return with_portable<Portable>(arguments...);
}

}  // namespace hpcgsm
