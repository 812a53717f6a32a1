// `Lanes`: as many floats as this build's instruction set handles at once.
#pragma once

#include <math.h>
#include <string.h>

#include <cstdint>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define LANES_FN static inline __attribute__((always_inline))

namespace splat {

constexpr int kLanes = SPLAT_LANES;

#if SPLAT_LANES == 1

using Lanes = float;
LANES_FN uint32_t bits_of(bool mask) { return mask; }
LANES_FN int32_t lane(int32_t x, int) { return x; }
LANES_FN bool any(bool mask) { return mask; }
LANES_FN float lane(float x, int) { return x; }
LANES_FN float lane_numbers() { return 0.f; }
LANES_FN float total(float x) { return x; }
LANES_FN void transpose_quads(float*) {}
LANES_FN float totals(float* x) { return *x; }

#else

using Lanes = float __attribute__((vector_size(4 * SPLAT_LANES)));
using IntLanes = int32_t __attribute__((vector_size(4 * SPLAT_LANES)));
using EachLane = std::make_integer_sequence<int, kLanes>;

LANES_FN IntLanes to_bits(Lanes x) { return reinterpret_cast<IntLanes>(x); }
LANES_FN Lanes from_bits(IntLanes bits) { return reinterpret_cast<Lanes>(bits); }
LANES_FN Lanes to_float(IntLanes x) { return __builtin_convertvector(x, Lanes); }
LANES_FN IntLanes truncated(Lanes x) { return __builtin_convertvector(x, IntLanes); }
LANES_FN float lane(Lanes x, int i) { return x[i]; }
LANES_FN int32_t lane(IntLanes x, int i) { return x[i]; }

LANES_FN Lanes root(Lanes x) {
#if SPLAT_LANES == 16
  return _mm512_maskz_sqrt_ps(0xffff, x);
#elif SPLAT_LANES == 8
  return _mm256_sqrt_ps(x);
#elif defined(__SSE2__)
  return _mm_sqrt_ps(x);
#elif defined(__aarch64__)
  return vsqrtq_f32(x);
#else
  return Lanes{sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])};
#endif
}

// As in shared/maths.h. A compiler finds these instructions only where neither side is a constant.
#if SPLAT_LANES == 16
LANES_FN Lanes larger(Lanes a, Lanes b) { return _mm512_maskz_max_ps(0xffff, a, b); }
LANES_FN Lanes smaller(Lanes a, Lanes b) { return _mm512_maskz_min_ps(0xffff, a, b); }
#elif SPLAT_LANES == 8
LANES_FN Lanes larger(Lanes a, Lanes b) { return _mm256_max_ps(a, b); }
LANES_FN Lanes smaller(Lanes a, Lanes b) { return _mm256_min_ps(a, b); }
#elif defined(__SSE2__)
LANES_FN Lanes larger(Lanes a, Lanes b) { return _mm_max_ps(a, b); }
LANES_FN Lanes smaller(Lanes a, Lanes b) { return _mm_min_ps(a, b); }
#endif

// Bit i is set where lane i of the mask is.
LANES_FN uint32_t bits_of(IntLanes mask) {
#if SPLAT_LANES == 16
  return _mm512_movepi32_mask(reinterpret_cast<__m512i>(mask));
#elif SPLAT_LANES == 8
  return _mm256_movemask_ps(from_bits(mask));
#elif defined(__SSE2__)
  return _mm_movemask_ps(from_bits(mask));
#elif defined(__aarch64__)
  return vaddvq_s32(mask & IntLanes{1, 2, 4, 8});
#else
  return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}
LANES_FN bool any(IntLanes mask) { return bits_of(mask); }

template <int... kIndex>
LANES_FN Lanes shuffle(Lanes a, Lanes b) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, kIndex...);
#else
  return __builtin_shuffle(a, b, IntLanes{kIndex...});
#endif
}

// Cuts a and b into runs of `kRun` lanes. `lower` alternates their even runs, `upper` their odd.
template <int kRun, int... kI>
LANES_FN Lanes lower(Lanes a, Lanes b, std::integer_sequence<int, kI...>) {
  return shuffle<(kI & kRun ? kI - kRun + kLanes : kI)...>(a, b);
}
template <int kRun, int... kI>
LANES_FN Lanes upper(Lanes a, Lanes b, std::integer_sequence<int, kI...>) {
  return shuffle<(kI & kRun ? kI + kLanes : kI + kRun)...>(a, b);
}

// In every four lanes, the even ones of a and then of b, or the odd ones. Longer runs
// are taken as `lower` and `upper` do.
template <int kRun, int kOdd, int... kI>
LANES_FN Lanes alternate(Lanes a, Lanes b, std::integer_sequence<int, kI...> each) {
  if constexpr (kRun < 4) {
    return shuffle<((kI & ~3) + 2 * (kI & 1) + kOdd + (kI & 2 ? kLanes : 0))...>(a, b);
  } else {
    return kOdd ? upper<kRun>(a, b, each) : lower<kRun>(a, b, each);
  }
}

template <int... kI>
LANES_FN Lanes lane_numbers(std::integer_sequence<int, kI...>) {
  return Lanes{static_cast<float>(kI)...};
}
LANES_FN Lanes lane_numbers() { return lane_numbers(EachLane{}); }

template <int kRun = kLanes / 2>
LANES_FN float total(Lanes x) {
  if constexpr (kRun == 0) {
    return x[0];
  } else {
    return total<kRun / 2>(x + upper<kRun>(x, x, EachLane{}));
  }
}

// Transposes the four vectors within every four lanes.
LANES_FN void transpose_quads(Lanes* four) {
  const EachLane each;
  const Lanes a = alternate<1, 0>(four[0], four[1], each),
              b = alternate<1, 1>(four[0], four[1], each);
  const Lanes c = alternate<1, 0>(four[2], four[3], each),
              d = alternate<1, 1>(four[2], four[3], each);
  four[0] = alternate<1, 0>(a, c, each), four[1] = alternate<1, 0>(b, d, each);
  four[2] = alternate<1, 1>(a, c, each), four[3] = alternate<1, 1>(b, d, each);
}

// Lane i of the result is the total of square[i]. Overwrites the square. Most of the shuffles are
// of short runs, which cost least.
template <int kRun = 1>
LANES_FN Lanes totals(Lanes* square) {
  if constexpr (kRun == kLanes) {
    return square[0];
  } else {
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; i += 2 * kRun) {
      const Lanes a = square[i], b = square[i + kRun];
      square[i] = alternate<kRun, 0>(a, b, EachLane{}) + alternate<kRun, 1>(a, b, EachLane{});
    }
    return totals<2 * kRun>(square);
  }
}

#endif

LANES_FN Lanes load(const float* from) {
  Lanes x;
  memcpy(&x, from, sizeof x);
  return x;
}
LANES_FN void store(float* to, Lanes x) { memcpy(to, &x, sizeof x); }

// Every four lanes from or to a place of their own: at(0), at(1) and so on.
template <class At>
LANES_FN Lanes load_quads(At at) {
#if SPLAT_LANES == 16
  // Loading what several smaller stores have just written would stall.
  return _mm512_insertf32x8(_mm512_castps256_ps512(_mm256_loadu2_m128(at(1), at(0))),
                            _mm256_loadu2_m128(at(3), at(2)), 1);
#elif SPLAT_LANES == 8
  return _mm256_loadu2_m128(at(1), at(0));
#else
  return load(at(0));
#endif
}
template <class At>
LANES_FN void store_quads(Lanes x, At at) {
#if SPLAT_LANES == 16
  _mm256_storeu2_m128(at(1), at(0), _mm512_maskz_extractf32x8_ps(0xff, x, 0));
  _mm256_storeu2_m128(at(3), at(2), _mm512_maskz_extractf32x8_ps(0xff, x, 1));
#elif SPLAT_LANES == 8
  _mm256_storeu2_m128(at(1), at(0), x);
#else
  store(at(0), x);
#endif
}

// For each lane, the two words at an offset in bytes. Several times faster than two gathers.
struct Pairs {
  Lanes first, second;
};
template <class Offsets>
LANES_FN Pairs load_pairs(const void* from, Offsets offsets) {
  const auto at = [&](int i) { return static_cast<const char*>(from) + lane(offsets, i); };
#if SPLAT_LANES == 1
  Pairs pairs;
  memcpy(&pairs, at(0), sizeof pairs);
  return pairs;
#else
  using Doubles = double __attribute__((vector_size(4 * SPLAT_LANES)));
  const auto half = [&](int first) {
    Doubles both{};
#pragma GCC unroll 8
    for (int i = 0; i < kLanes / 2; ++i) {
      double pair;
      memcpy(&pair, at(i / 2 * 4 + first + i % 2), sizeof pair);
      both[i] = pair;
    }
    return reinterpret_cast<Lanes>(both);
  };
  const Lanes a = half(0), b = half(2);
  return {alternate<1, 0>(a, b, EachLane{}), alternate<1, 1>(a, b, EachLane{})};
#endif
}

// One record of `kWidth` floats for each lane, to one vector for each field, and back.
constexpr int kQuad = kLanes < 4 ? 1 : 4;
template <int kWidth, class Record>
LANES_FN void load_records(Record record, Lanes* fields) {
  static_assert(kWidth % 4 == 0);
#pragma GCC unroll 16
  for (int start = 0; start < kWidth; start += kQuad) {
#pragma GCC unroll 4
    for (int i = 0; i < kQuad; ++i)
      fields[start + i] = load_quads([&](int quad) { return record(4 * quad + i) + start; });
    transpose_quads(fields + start);
  }
}
template <int kWidth, class Record>
LANES_FN void store_records(Lanes* fields, Record record) {
#pragma GCC unroll 16
  for (int start = 0; start < kWidth; start += kQuad) {
    transpose_quads(fields + start);
#pragma GCC unroll 4
    for (int i = 0; i < kQuad; ++i)
      store_quads(fields[start + i], [&](int quad) { return record(4 * quad + i) + start; });
  }
}

}  // namespace splat
