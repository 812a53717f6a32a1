// Resamples a depth image and its colour image, one pixel in each lane.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/maths.h"

namespace splat::cpu {
namespace {

// Depths that differ by more than this share are not blended.
constexpr float kSameSurface = 0.03f;

// Bilinear on a surface, the nearest pixel at an edge, and 0 outside the image.
SPLAT_FN Lanes depth_at(const DepthJob& job, Lanes x, Lanes y) {
  const auto column = truncated(clamp(x, 0.f, job.width - 2.f));
  const auto row = truncated(clamp(y, 0.f, job.height - 2.f));
  const auto offset = (row * job.width + column) * 4;
  const auto [a, b] = load_pairs(job.depth, offset);
  const auto [c, d] = load_pairs(job.depth + job.width, offset);
  const Lanes right = x - to_float(column), lower = y - to_float(row);
  const Lanes top = a + right * (b - a), bottom = c + right * (d - c);
  const Lanes nearest =
      select(lower < 0.5f, select(right < 0.5f, a, b), select(right < 0.5f, c, d));
  const auto smooth = magnitude(a - d) + magnitude(b - c) + magnitude(a - b) < 2 * kSameSurface * a;
  const auto inside = (magnitude(right - 0.5f) <= 1.f) & (magnitude(lower - 0.5f) <= 1.f);
  return keep(inside, select(smooth, top + lower * (bottom - top), nearest));
}

// Bilinear, with the edge's colour outside the image. A place is given in the depth's pixels.
SPLAT_FN void write_colors(const DepthJob& job, Lanes x, Lanes y, uint8_t* to) {
  const int width = job.color_width, height = job.color_height;
  x = clamp((x + 0.5f) * (float(width) / job.width) - 0.5f, 0.f, width - 1.f);
  y = clamp((y + 0.5f) * (float(height) / job.height) - 0.5f, 0.f, height - 1.f);
  const auto column = truncated(at_most(x, width - 2.f)), row = truncated(at_most(y, height - 2.f));
  const auto offset = (row * width + column) * 3;
  // Two pixels are six bytes. The lower pair is read from two bytes earlier, to stay in the image.
  const Pairs above = load_pairs(job.color, offset);
  const Pairs below = load_pairs(job.color + 3 * width - 2, offset);
  const auto byte = [](const Pairs& pairs, int at) {
    return to_float(to_bits(at < 4 ? pairs.first : pairs.second) >> at % 4 * 8 & 255);
  };
  const Lanes right = x - to_float(column), lower = y - to_float(row);
  auto packed = truncated(Lanes{});
#pragma GCC unroll 3
  for (int i = 0; i < 3; ++i) {
    const Lanes top = byte(above, i) + right * (byte(above, i + 3) - byte(above, i));
    const Lanes bottom = byte(below, i + 2) + right * (byte(below, i + 5) - byte(below, i + 2));
    packed |= truncated(top + lower * (bottom - top) + 0.5f) << 8 * i;
  }
  int32_t words[kLanes];
  memcpy(words, &packed, sizeof words);
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) memcpy(to + 3 * i, words + i, i < kLanes - 1 ? 4 : 3);
}

struct Twist {
  Vec3<Lanes> shift, turn;

  Twist(const float* constant, const float* slope, float share) {
    const auto at = [&](int i) { return fill<Lanes>(constant[i] + share * slope[i]); };
    shift = {at(0), at(1), at(2)};
    turn = {at(3), at(4), at(5)};
  }
  // How a point that is fixed to the camera moves, as a share of its depth.
  Vec3<Lanes> flow(const Vec3<Lanes>& ray, Lanes inverse_depth) const {
    return cross(turn, ray) + shift * inverse_depth;
  }
};

void resample_depth(const DepthJob& given) {
  const DepthJob job = given;
  const Pinhole& camera = job.camera;
  constexpr float kOnTime[6] = {};
  const ptrdiff_t plane = ptrdiff_t{camera.width} * camera.height;
  const float across = camera.fx * job.width / camera.width;
  const float down = camera.fy * job.height / camera.height;
  float *const xs = job.scratch, *const ys = xs + camera.width + kRow;
  for (ptrdiff_t row = 0; row < camera.height; ++row) {
    const float lateness = (row + 0.5f) / camera.height - 0.5f;
    const Twist to_depth(job.lag, job.sweep, lateness), to_color(kOnTime, job.sweep, lateness);
    // In three passes, since one pixel's chain of loads is too long to overlap with the next's.
    const auto each_vector = [&](auto work) __attribute__((always_inline)) {
      for (int next = 0; next < camera.width; next += kLanes) {
        const int column = smaller(next, camera.width - kLanes);
        work(row * camera.width + column, next,
             Vec3<Lanes>{(lane_numbers() + (column - camera.cx)) * (1.f / camera.fx),
                         fill<Lanes>((row - camera.cy) / camera.fy), fill<Lanes>(1.f)});
      }
    };
    const auto follow = [&](const Twist& twist, ptrdiff_t pixel, int at, const Vec3<Lanes>& ray,
                            Lanes z) __attribute__((always_inline)) {
      const Vec3<Lanes> f = twist.flow(ray, keep(z > job.near, 1.f / z));
      store(xs + at, load(job.sources + pixel) + across * (ray.x * f.z - f.x));
      store(ys + at, load(job.sources + plane + pixel) + down * (ray.y * f.z - f.y));
    };
    // The motion is small, so the depth in the row above tells where a pixel's point went.
    each_vector([&](ptrdiff_t pixel, int at, const Vec3<Lanes>& ray) {
      follow(to_depth, pixel, at, ray, row ? load(job.resampled + pixel - camera.width) : Lanes{});
    });
    each_vector([&](ptrdiff_t pixel, int at, const Vec3<Lanes>& ray) {
      const Lanes z = depth_at(job, load(xs + at), load(ys + at));
      const Lanes moved = z + z * cross(to_depth.turn, ray).z + to_depth.shift.z;
      store(job.resampled + pixel, keep((z > job.near) & (z <= job.far), at_least(moved, 0.f)));
      if (job.color) follow(to_color, pixel, at, ray, z);
    });
    if (!job.color) continue;
    each_vector([&](ptrdiff_t pixel, int at, const Vec3<Lanes>&) {
      write_colors(job, load(xs + at), load(ys + at), job.resampled_color + 3 * pixel);
    });
  }
}

}  // namespace
}  // namespace splat::cpu
