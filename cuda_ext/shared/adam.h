// Adam for one splat. Only splats that were drawn take a step, so each counts its own.
#pragma once

#include "shared/splat.h"

namespace splat {

constexpr float kBeta1 = 0.7f;
constexpr float kBeta2 = 0.99f;
// This padding column gets a gradient of 1, so its moments are Adam's two bias corrections.
constexpr int kClock = kRow - 1;
// A splat that draws less than this many pixels has a gradient that is mostly noise.
constexpr float kMinStepContribution = 0.02f;

// `first` and `second` are the moments, `kRow` of each.
template <class F>
SPLAT_FN void adam_step(F* row, F* gradient, F* first, F* second, F contribution,
                        const Optimizer& optimizer) {
  F& log_u = row[kLogScale];
  F& log_v = row[kLogScale + 1];
  const F pull = optimizer.isotropy * contribution * (log_u - log_v);
  gradient[kLogScale] += pull;
  gradient[kLogScale + 1] -= pull;
  if (optimizer.isotropic) {
    gradient[kLogScale] = gradient[kLogScale + 1] = gradient[kLogScale] + gradient[kLogScale + 1];
    log_u = log_v = 0.5f * (log_u + log_v);
  }

  const F steps = second[kClock] * (1.f / (1.f - kBeta2));
  first[kClock] = kBeta1 * first[kClock] + (1.f - kBeta1);
  second[kClock] = kBeta2 * second[kClock] + (1.f - kBeta2);
  const F pace = root(second[kClock]) / (first[kClock] * (1.f + optimizer.decay * steps));
  const F size = exponential(0.5f * (log_u + log_v));
#ifndef __CUDACC__
#pragma GCC unroll 16
#endif
  for (int i = 0; i < kParameters; ++i) {
    const F rate = i < kRotation       ? optimizer.position * size
                   : i < kLogScale     ? fill<F>(optimizer.rotation)
                   : i < kLogitOpacity ? fill<F>(optimizer.scale)
                   : i < kColor        ? fill<F>(optimizer.opacity)
                                       : fill<F>(optimizer.color);
    // One bad number must not poison a splat for ever.
    const F g = keep(magnitude(gradient[i]) < 1e15f, gradient[i]);
    first[i] = kBeta1 * first[i] + (1.f - kBeta1) * g;
    second[i] = kBeta2 * second[i] + (1.f - kBeta2) * g * g;
    row[i] -= rate * pace * first[i] / (root(second[i]) + 1e-6f);
  }
  row[kLogitOpacity] = clamp(row[kLogitOpacity], -8.f, 8.f);
  for (int i = kColor; i < kParameters; ++i) row[i] = at_least(row[i], 0.f);
}

}  // namespace splat
