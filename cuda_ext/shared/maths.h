// Arithmetic for `F`, which is a float on a GPU and a vector of floats on a CPU.
// A vector back end declares its own `root` and conversions first.
#pragma once

#include <math.h>
#include <string.h>

#include "shared/types.h"

#ifdef __CUDACC__
#define SPLAT_FN static __host__ __device__ __forceinline__
#else
#define SPLAT_FN static inline __attribute__((always_inline))
#endif

namespace splat {

constexpr float kLog2E = 1.44269504f;
constexpr float kLn2 = 0.69314718f;

SPLAT_FN float root(float x) { return sqrtf(x); }
SPLAT_FN float to_float(int32_t x) { return static_cast<float>(x); }
SPLAT_FN int32_t truncated(float x) { return static_cast<int32_t>(x); }
SPLAT_FN int32_t to_bits(float x) {
  int32_t bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}
SPLAT_FN float from_bits(int32_t bits) {
  float x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

template <class F>
using MaskOf = decltype(F{} < F{});

template <class F>
SPLAT_FN F fill(float x) {
  return x - F{};
}
template <class M, class F>
SPLAT_FN F select(M mask, F yes, F no) {
  return mask ? yes : no;
}
template <class M, class F>
SPLAT_FN F keep(M mask, F x) {
  return mask ? x : F{};
}
template <class F>
SPLAT_FN F larger(F a, F b) {
  return a > b ? a : b;
}
template <class F>
SPLAT_FN F smaller(F a, F b) {
  return a < b ? a : b;
}
// These give the bound for a NaN.
template <class F>
SPLAT_FN F at_least(F x, float bound) {
  return larger(x, fill<F>(bound));
}
template <class F>
SPLAT_FN F at_most(F x, float bound) {
  return smaller(x, fill<F>(bound));
}
template <class F>
SPLAT_FN F clamp(F x, float low, float high) {
  return at_most(at_least(x, low), high);
}
template <class F>
SPLAT_FN F magnitude(F x) {
  return from_bits(to_bits(x) & 0x7fffffff);
}

// 2^x for -126 <= x <= 127, to a few parts in a million.
template <class F>
SPLAT_FN F power_of_two(F x) {
  // Adding this rounds to an integer, and leaves the biased exponent in the low bits.
  constexpr float kRound = 12582912.f + 127.f;
  const F shifted = x + kRound;
  const F f = x - (shifted - kRound);
  const F series = 1.f + f * (0.6931242f + f * (0.2402245f + f * (0.0559064f + f * 0.0096665f)));
  return series * from_bits((to_bits(shifted) & 0xff) << 23);
}
template <class F>
SPLAT_FN F exponential(F x) {
  return power_of_two(clamp(x * kLog2E, -100.f, 100.f));
}
// Exceeds log2(x) by less than 0.09.
template <class F>
SPLAT_FN F log2_upper_bound(F x) {
  return to_float(to_bits(x)) * (1.f / 8388608.f) - 126.913f;
}

template <class F>
struct Vec3 {
  F x, y, z;
};
template <class F>
SPLAT_FN Vec3<F> operator+(const Vec3<F>& a, const Vec3<F>& b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}
template <class F>
SPLAT_FN Vec3<F> operator-(const Vec3<F>& a, const Vec3<F>& b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}
template <class F, class S>
SPLAT_FN Vec3<F> operator*(const Vec3<F>& a, S s) {
  return {a.x * s, a.y * s, a.z * s};
}
template <class F, class S>
SPLAT_FN F dot(const Vec3<F>& a, const Vec3<S>& b) {
  return a.x * b.x + a.y * b.y + a.z * b.z;
}
template <class F>
SPLAT_FN Vec3<F> cross(const Vec3<F>& a, const Vec3<F>& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
template <class F>
SPLAT_FN Vec3<F> rotate(const float (&m)[3][4], const Vec3<F>& v) {
  return {m[0][0] * v.x + m[0][1] * v.y + m[0][2] * v.z,
          m[1][0] * v.x + m[1][1] * v.y + m[1][2] * v.z,
          m[2][0] * v.x + m[2][1] * v.y + m[2][2] * v.z};
}
template <class F>
SPLAT_FN Vec3<F> rotate_back(const float (&m)[3][4], const Vec3<F>& v) {
  return {m[0][0] * v.x + m[1][0] * v.y + m[2][0] * v.z,
          m[0][1] * v.x + m[1][1] * v.y + m[2][1] * v.z,
          m[0][2] * v.x + m[1][2] * v.y + m[2][2] * v.z};
}
template <class F>
SPLAT_FN Vec3<F> transform(const float (&m)[3][4], const Vec3<F>& v) {
  const Vec3<F> turned = rotate(m, v);
  return {turned.x + m[0][3], turned.y + m[1][3], turned.z + m[2][3]};
}

}  // namespace splat
