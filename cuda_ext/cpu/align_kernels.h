// The normal equations of dense image alignment, one point in each lane.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/maths.h"

namespace splat::cpu {
namespace {

// Residuals follow Student's t with this many degrees of freedom, which discounts outliers.
constexpr float kFreedom = 4.f;

struct Sample {
  Lanes brightness, across, down, depth;
  Vec3<Lanes> normal;
};

// Bilinear. Two neighbouring pixels are one row of 16 floats.
SPLAT_FN Sample sample(const AlignJob& job, Lanes x, Lanes y) {
  const int width = job.camera.width;
  const auto column = truncated(x), row = truncated(y), pixel = row * width + column;
  const float* corners[kLanes];
  for (int i = 0; i < kLanes; ++i)
    corners[i] = job.surface + ptrdiff_t{lane(pixel, i)} * kSurfaceFields;
  Lanes above[kRow], below[kRow], fields[kSurfaceFields];
  load_records<kRow>([&](int i) { return corners[i]; }, above);
  load_records<kRow>([&](int i) { return corners[i] + width * kSurfaceFields; }, below);
  const Lanes right = x - to_float(column), lower = y - to_float(row);
#pragma GCC unroll 8
  for (int i = 0; i < kSurfaceFields; ++i) {
    const Lanes top = above[i] + right * (above[i + kSurfaceFields] - above[i]);
    const Lanes bottom = below[i] + right * (below[i + kSurfaceFields] - below[i]);
    fields[i] = top + lower * (bottom - top);
  }
  return {fields[0], fields[1], fields[2], fields[3], {fields[4], fields[5], fields[6]}};
}

// A residual's derivatives by the twist, from those by the moved point.
SPLAT_FN void by_twist(const AlignJob& job, const Vec3<Lanes>& point, const Vec3<Lanes>& by_point,
                       Lanes* row) {
  const Vec3<Lanes> force = rotate_back(job.reference_from_moving, by_point);
  const Vec3<Lanes> torque = cross(point, force);
  row[0] = force.x, row[1] = force.y, row[2] = force.z;
  row[3] = torque.x, row[4] = torque.y, row[5] = torque.z;
}

SPLAT_FN Lanes robust_weight(Lanes squared, float variance) {
  return (kFreedom + 1.f) / (kFreedom * variance + squared);
}

void align_points(const AlignJob& given, AlignSums& out) {
  constexpr int kSide = kAlignUnknowns + 1;
  const AlignJob job = given;
  const Pinhole& camera = job.camera;
  const Lanes one = fill<Lanes>(1.f);
  Lanes products[kSide][kSide] = {}, tallies[kTallies] = {};
  Lanes patch[kSide] = {};  // weighted sums of the derivatives and the residual
  float explained[kAlignUnknowns][kSide] = {};
  const int end = (job.count + kPatchPoints - 1) / kPatchPoints * kPatchPoints;
  for (int start = 0; start < end; start += kLanes) {
    float& shading = job.shading[start / kPatchPoints];
    const auto field = [&](int i) { return load(job.points + ptrdiff_t{i} * job.stride + start); };
    const Vec3<Lanes> point{field(0), field(1), field(2)};
    const Lanes seen = field(3);
    const Vec3<Lanes> moved = transform(job.reference_from_moving, point);
    const Lanes inverse_z = 1.f / at_least(moved.z, 1e-3f);
    const Vec3<Lanes> ray{moved.x * inverse_z, moved.y * inverse_z, one};
    const Lanes u = ray.x * camera.fx + camera.cx, v = ray.y * camera.fy + camera.cy;
    const Lanes x = clamp(u, 0.f, camera.width - 1.01f), y = clamp(v, 0.f, camera.height - 1.01f);
    const auto inside = (x == u) & (y == v) & (moved.z > 1e-3f) & (point.z > 0.f);
    const Sample at = sample(job, x, y);

    // What the reference lacks is NaN, and so fails these comparisons.
    const Lanes gap = moved.z - at.depth, distance = magnitude(gap);
    const auto overlaps = inside & (at.depth > 0.f);
    const auto near = overlaps & (distance < job.gate * moved.z);
    const auto on_surface = near & (magnitude(at.normal.z) < 2.f);
    const Lanes steepness = at.across * at.across + at.down * at.down;
    const auto lit = near & (steepness < 4.f) & (at.brightness < 2.f);

    Lanes photo[kSide], plane[kSide] = {};
    const Lanes brightness = keep(lit, at.brightness);
    const Lanes across = keep(lit, at.across) * (job.gain * camera.fx) * inverse_z;
    const Lanes down = keep(lit, at.down) * (job.gain * camera.fy) * inverse_z;
    by_twist(job, point, {across, down, -(across * ray.x + down * ray.y)}, photo);
    photo[6] = brightness;
    photo[7] = one;
    photo[8] = job.gain * brightness + job.offset - seen;
    const Lanes calm = keep(lit, 1.f / (1.f + steepness * (1.f / (kSteepEdge * kSteepEdge))));
    const Lanes photo_squared = calm * (photo[8] - shading) * (photo[8] - shading);
    const Lanes photo_weight = robust_weight(photo_squared, job.brightness_variance);

    const Vec3<Lanes> normal{keep(on_surface, at.normal.x), keep(on_surface, at.normal.y),
                             keep(on_surface, at.normal.z)};
    by_twist(job, point, normal, plane);
    plane[8] = dot(normal, ray) * keep(on_surface, gap);
    // Triangulated depth gets noisier with the square of the distance.
    const Lanes sharpness = 1.f / (point.z * point.z + 0.3f);
    const Lanes plane_squared = plane[8] * plane[8] * sharpness * sharpness;
    const Lanes plane_weight = robust_weight(plane_squared, job.depth_variance);

    const Lanes photo_scale = photo_weight * calm;
    const Lanes plane_scale = plane_weight * sharpness * sharpness * job.depth_weight;
#pragma GCC unroll 8
    for (int i = 0; i < kAlignUnknowns; ++i) {
      const Lanes a = photo_scale * photo[i], b = plane_scale * plane[i];
#pragma GCC unroll 9
      for (int j = i; j < kSide; ++j) {
        products[i][j] += a * photo[j];
        if (i < 6 && (j < 6 || j == 8)) products[i][j] += b * plane[j];
      }
    }

#pragma GCC unroll 9
    for (int i = 0; i < kSide; ++i) patch[i] += photo_scale * photo[i];
    // Vignetting and gloss move with the camera, and would outvote a few thin lines. So each
    // patch's offset is an unknown too, which is eliminated here (a Schur complement).
    if ((start + kLanes) % kPatchPoints == 0) {
      float sums[kSide];
      for (int i = 0; i < kSide; ++i) sums[i] = total(patch[i]), patch[i] = Lanes{};
      const float variance = 1.f / (sums[7] + job.shading_information);
      for (int i = 0; i < kAlignUnknowns; ++i)
        for (int j = 0; j < kSide; ++j) explained[i][j] += variance * sums[i] * sums[j];
      shading = variance * sums[8];
    }

    const auto agrees = overlaps & (distance < 0.01f + kAgreement * moved.z);
    const Lanes lit_seen = keep(lit, seen);
    tallies[kOverlapping] += keep(overlaps, one);
    tallies[kAgreeing] += keep(agrees, one);
    tallies[kDepthError] += keep(overlaps, smaller(distance, job.gate * moved.z));
    tallies[kOnSurface] += keep(on_surface, one);
    tallies[kPlaneSpread] += plane_weight * plane_squared;
    tallies[kLit] += keep(lit, one);
    tallies[kPhotoSpread] += photo_weight * photo_squared;
    tallies[kSumX] += brightness;
    tallies[kSumY] += lit_seen;
    tallies[kSumXX] += brightness * brightness;
    tallies[kSumYY] += lit_seen * lit_seen;
    tallies[kSumXY] += brightness * lit_seen;
  }
  for (int i = 0; i < kAlignUnknowns; ++i)
    for (int j = i; j < kSide; ++j) out.products[i][j] = total(products[i][j]) - explained[i][j];
  for (int i = 0; i < kTallies; ++i) out.tallies[i] = total(tallies[i]);
}

}  // namespace
}  // namespace splat::cpu
