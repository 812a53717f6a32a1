// Chooses among the builds of the kernels at run time.
#include <vector>

#include "cpu/kernels.h"

namespace splat::cpu {

extern const Kernels avx512, avx2, neon, portable, scalar;

const Kernels* const* supported_kernels() {
  static const std::vector<const Kernels*> supported = [] {
    std::vector<const Kernels*> found;
#if defined(__x86_64__)
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                          __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
      found.push_back(&avx512);
    if (has_avx2) found.push_back(&avx2);
#endif
#if defined(__aarch64__)
    found.push_back(&neon);
#else
    found.push_back(&portable);
#endif
#if defined(__x86_64__)
    if (has_avx2) found.push_back(&scalar);  // built with AVX2's flags
#else
    found.push_back(&scalar);
#endif
    found.push_back(nullptr);
    return found;
  }();
  return supported.data();
}

}  // namespace splat::cpu
