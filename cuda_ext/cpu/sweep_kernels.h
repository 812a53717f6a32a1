// The costs of a plane sweep, one depth in each lane.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/maths.h"

namespace splat::cpu {
namespace {

void sweep(const SweepJob& given) {
  const SweepJob job = given;
  const int width = job.camera.width, height = job.camera.height;
  for (ptrdiff_t pixel = 0; pixel < job.pixels; ++pixel) {
    const float *ray = job.rays + 3 * pixel, *color = job.colors + 4 * pixel;
    const Vec3<float> turned = rotate(job.other_from_own, Vec3<float>{ray[0], ray[1], ray[2]});
    for (ptrdiff_t at = pixel * job.planes; at < (pixel + 1) * job.planes; at += kLanes) {
      // Points are divided by their own depth.
      const Lanes nearness = load(job.tried + at);
      const auto along = [&](int axis, float start) {
        return start + job.other_from_own[axis][3] * nearness;
      };
      const Lanes inverse_z = 1.f / at_least(along(2, turned.z), 1e-6f);
      const Lanes u = along(0, turned.x) * inverse_z * job.camera.fx + job.camera.cx;
      const Lanes v = along(1, turned.y) * inverse_z * job.camera.fy + job.camera.cy;
      const Lanes x = clamp(u, 0.f, width - 1.f), y = clamp(v, 0.f, height - 1.f);
      const auto column = truncated(at_most(x, width - 2.f));
      const auto row = truncated(at_most(y, height - 2.f)), corner = row * width + column;
      const float* corners[kLanes];
      for (int i = 0; i < kLanes; ++i) corners[i] = job.image + 4 * ptrdiff_t{lane(corner, i)};
      Lanes above[8], below[8];
      load_records<8>([&](int i) { return corners[i]; }, above);
      load_records<8>([&](int i) { return corners[i] + 4 * width; }, below);

      const Lanes right = x - to_float(column), lower = y - to_float(row);
      Lanes difference{};
#pragma GCC unroll 3
      for (int i = 0; i < 3; ++i) {
        const Lanes top = above[i] + right * (above[i + 4] - above[i]);
        const Lanes bottom = below[i] + right * (below[i + 4] - below[i]);
        difference += magnitude(top + lower * (bottom - top) - color[i]);
      }
      const Lanes depth = select(lower < 0.5f, select(right < 0.5f, above[3], above[7]),
                                 select(right < 0.5f, below[3], below[7]));
      const auto inside = (magnitude(u - x) < 0.5f) & (magnitude(v - y) < 0.5f);
      const Lanes measured = select(inside, depth * nearness * inverse_z, fill<Lanes>(-1.f));
      Lanes cost = at_most(difference * (1.f / (3 * job.other_color)), 1.f);
      cost = select((measured != 0.f) & (measured < 1 - job.same_depth),
                    fill<Lanes>(job.unseen_cost), cost);
      cost = select(measured > 1 + job.same_depth, fill<Lanes>(job.empty_cost), cost);
      store(job.costs + at, load(job.costs + at) + cost);
    }
  }
}

}  // namespace
}  // namespace splat::cpu
