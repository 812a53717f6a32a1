// Paints a render with photos, one pixel in each lane.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/paint.h"

namespace splat::cpu {
namespace {

void paint_run(const PaintJob& job, int first, int end) {
  for (; first + kLanes <= end; first += kLanes) {
    const auto triple = truncated(3.f * lane_numbers());
    const auto vector_at = [&](const float* image) {
      const float* start = image + ptrdiff_t{3} * first;
      return Vec3<Lanes>{gather(start, triple), gather(start + 1, triple),
                         gather(start + 2, triple)};
    };
    const Vec3<Lanes> before = vector_at(job.color);
    Lanes color[3] = {before.x, before.y, before.z};
    store(job.cover + first, paint_pixel(job, vector_at(job.rays), load(job.depth + first),
                                         vector_at(job.normal), color));
    for (int i = 0; i < kLanes; ++i)
      for (int channel = 0; channel < 3; ++channel)
        job.color[ptrdiff_t{3} * (first + i) + channel] = lane(color[channel], i);
  }
  for (; first < end; ++first) paint_one(job, first);
}

}  // namespace
}  // namespace splat::cpu
