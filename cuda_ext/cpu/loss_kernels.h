// The loss of a band of rows and its gradient. Each stage follows a few rows behind the one whose
// results it needs, so that those are still in the cache.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/loss.h"

namespace splat::cpu {
namespace {

enum Scratch {
  kWantedColor,  // a byte for each channel
  kWantedDepth,
  kValid,
  kBrightnessX,
  kBrightnessY,
  kSurface,
  kRowMoments,                            // blurred along the row only
  kRowPartials = kRowMoments + kMoments,  // likewise
  kByNeighbour = kRowPartials + kSsimPartials,
  kByNormal = kByNeighbour + kNeighbours,
  kUnblurred = kByNormal + 3,  // a row for each moment or partial
  kScratchPlanes
};
static_assert(kScratchPlanes == kLossScratchPlanes && 2 * kSsimRadius < kLossScratchRows);

SPLAT_FN float* scratch_row(const LossJob& job, int plane, int y) {
  return job.scratch.at(plane, 0, y & (kLossScratchRows - 1));
}

SPLAT_FN void clear_rows(const LossJob& job, int first_plane, int end_plane, int y) {
  for (int plane = first_plane; plane < end_plane; ++plane)
    for (int x = 0; x < job.camera.width; x += kLanes)
      store(scratch_row(job, plane, y) + x, Lanes{});
}

// `at` gives the values at a distance from the centre.
template <class At>
SPLAT_FN Lanes blur(At at) {
  Lanes sum = ssim_tap(0) * at(0);
#pragma GCC unroll 4
  for (int i = 1; i <= kSsimRadius; ++i) sum += ssim_tap(i) * (at(-i) + at(i));
  return sum;
}

SPLAT_FN void blur_along_row(const LossJob& job, int planes, int to, int y) {
  for (int plane = 0; plane < planes; ++plane) {
    const float* from = scratch_row(job, kUnblurred, plane);
    float* blurred = scratch_row(job, to + plane, y);
    for (int x = 0; x < job.camera.width; x += kLanes)
      store(blurred + x, blur([&](int i) { return load(from + x + i); }));
  }
}

// Into the unblurred rows.
SPLAT_FN void blur_along_columns(const LossJob& job, int planes, int from, int y) {
  for (int plane = 0; plane < planes; ++plane) {
    const float* rows[2 * kSsimRadius + 1];
    for (int i = 0; i <= 2 * kSsimRadius; ++i)
      rows[i] = scratch_row(job, from + plane, y + i - kSsimRadius);
    float* blurred = scratch_row(job, kUnblurred, plane);
    for (int x = 0; x < job.camera.width; x += kLanes)
      store(blurred + x, blur([&](int i) { return load(rows[i + kSsimRadius] + x); }));
  }
}

SPLAT_FN Vec3<Lanes> load3(const Planes& planes, int first, int x, int y) {
  return {load(planes.at(first, x, y)), load(planes.at(first + 1, x, y)),
          load(planes.at(first + 2, x, y))};
}

SPLAT_FN Vec3<Lanes> wanted_color(const LossJob& job, int x, int y) {
  const auto bytes = to_bits(load(scratch_row(job, kWantedColor, y) + x));
  return Vec3<Lanes>{to_float(bytes & 255), to_float(bytes >> 8 & 255),
                     to_float(bytes >> 16 & 255)} *
         (1.f / 255.f);
}

void unpack_target_row(const LossJob& job, int y) {
  const int width = job.camera.width;
  const uint8_t* __restrict color = job.target.color + ptrdiff_t{3} * y * width;
  const uint8_t* __restrict valid = job.target.valid + ptrdiff_t{y} * width;
  const float* __restrict depth = job.target.depth + ptrdiff_t{y} * width;
  float* __restrict packed = scratch_row(job, kWantedColor, y);
  float* __restrict wanted_depth = scratch_row(job, kWantedDepth, y);
  float* __restrict counts = scratch_row(job, kValid, y);
#pragma GCC unroll 8
  for (int x = 0; x < width - 1; ++x) memcpy(packed + x, color + 3 * x, 4);
  memcpy(packed + width - 1, color + 3 * (width - 1), 3);
  for (int x = 0; x < width; ++x) counts[x] = valid[x] != 0;
  for (int x = 0; x < width; ++x) wanted_depth[x] = clamp(depth[x], 0.f, 1e6f);
}

void prepare_row(const LossJob& given, int y) {
  const LossJob job = given;
  unpack_target_row(job, y);
  for (int x = 0; x < job.camera.width; x += kLanes) {
    store(scratch_row(job, kSurface, y) + x,
          surface_depth(load(job.image.at(kDepthSum, x, y)), load(job.image.at(kOpacity, x, y))));
    const Lanes valid = load(scratch_row(job, kValid, y) + x);
    const Lanes drawn =
        valid * (job.target.gain * brightness(load3(job.image, kRed, x, y)) + job.target.offset);
    const Lanes wanted = valid * brightness(wanted_color(job, x, y));
    store(scratch_row(job, kBrightnessX, y) + x, drawn);
    store(scratch_row(job, kBrightnessY, y) + x, wanted);
    Lanes moments[kMoments];
    ssim_moments(drawn, wanted, moments);
    for (int i = 0; i < kMoments; ++i) store(scratch_row(job, kUnblurred, i) + x, moments[i]);
  }
  if (job.weights.ssim > 0.f) blur_along_row(job, kMoments, kRowMoments, y);
}

float ssim_row(const LossJob& given, int y) {
  const LossJob job = given;
  blur_along_columns(job, kMoments, kRowMoments, y);
  Lanes loss{};
  for (int x = 0; x < job.camera.width; x += kLanes) {
    Lanes means[kMoments], partials[kSsimPartials];
    for (int i = 0; i < kMoments; ++i) means[i] = load(scratch_row(job, kUnblurred, i) + x);
    loss += ssim_loss(means, job.weights.ssim * load(scratch_row(job, kValid, y) + x), partials);
    for (int i = 0; i < kSsimPartials; ++i) store(scratch_row(job, kUnblurred, i) + x, partials[i]);
  }
  blur_along_row(job, kSsimPartials, kRowPartials, y);
  return total(loss);
}

float consistency_row(const LossJob& given, int y) {
  const LossJob job = given;
  const Pinhole& camera = job.camera;
  const float* surface = scratch_row(job, kSurface, y);
  Lanes loss{};
  for (int x = 0; x < camera.width; x += kLanes) {
    const Lanes depths[kNeighbours] = {load(surface + x - 1), load(surface + x + 1),
                                       load(scratch_row(job, kSurface, y - 1) + x),
                                       load(scratch_row(job, kSurface, y + 1) + x)};
    Vec3<Lanes> by_normal;
    Lanes by_depths[kNeighbours];
    loss += consistency_loss(
        depths, (lane_numbers() + (x - camera.cx)) * (1.f / camera.fx),
        fill<Lanes>((y - camera.cy) / camera.fy), camera, load3(job.image, kNormalX, x, y),
        job.weights.consistency * load(scratch_row(job, kValid, y) + x), by_normal, by_depths);
    for (int i = 0; i < kNeighbours; ++i)
      store(scratch_row(job, kByNeighbour + i, y) + x, by_depths[i]);
    store(scratch_row(job, kByNormal, y) + x, by_normal.x);
    store(scratch_row(job, kByNormal + 1, y) + x, by_normal.y);
    store(scratch_row(job, kByNormal + 2, y) + x, by_normal.z);
  }
  return total(loss);
}

SPLAT_FN Neighbourhood<Lanes> gather_neighbourhood(const LossJob& job, int x, int y) {
  const auto at = [&](int plane, int row, int across = 0) {
    return load(scratch_row(job, plane, row) + x + across);
  };
  Neighbourhood<Lanes> around{};
  if (job.weights.ssim > 0.f)
    around.by_brightness = at(kUnblurred, kConstant) + at(kUnblurred, kByX) * at(kBrightnessX, y) +
                           at(kUnblurred, kByY) * at(kBrightnessY, y);
  if (job.weights.consistency > 0.f) {
    around.by_normal = {at(kByNormal, y), at(kByNormal + 1, y), at(kByNormal + 2, y)};
    around.by_surface_depth = at(kByNeighbour + kLeft, y, 1) + at(kByNeighbour + kRight, y, -1) +
                              at(kByNeighbour + kAbove, y + 1) + at(kByNeighbour + kBelow, y - 1);
  }
  return around;
}

SPLAT_FN Vec3<Lanes> wanted_normal(const LossJob& job, int x, int y) {
  if (!job.target.normal) return {Lanes{}, Lanes{}, Lanes{}};
  float fields[3][kLanes] = {};
  const float* from = job.target.normal + 3 * (ptrdiff_t{y} * job.camera.width + x);
  for (int i = 0; i < smaller(kLanes, job.camera.width - x); ++i)
    for (int axis = 0; axis < 3; ++axis) fields[axis][i] = from[3 * i + axis];
  return {load(fields[0]), load(fields[1]), load(fields[2])};
}

void pixel_losses(const LossJob& given, int y, LossSums& sums) {
  const LossJob job = given;
  const bool detail = job.weights.distortion > 0.f;
  if (job.weights.ssim > 0.f) blur_along_columns(job, kSsimPartials, kRowPartials, y);
  PixelLoss<Lanes> row{};
  Lanes valid_pixels{};
  for (int x = 0; x < job.camera.width; x += kLanes) {
    Lanes planes[kPlanes], gradients[kPlanes];
    for (int i = 0; i < kBasicPlanes; ++i) planes[i] = load(job.image.at(i, x, y));
    planes[kDistortion] = detail ? load(job.image.at(kDistortion, x, y)) : Lanes{};
    const TargetPixel<Lanes> wanted{wanted_color(job, x, y), wanted_normal(job, x, y),
                                    load(scratch_row(job, kWantedDepth, y) + x),
                                    load(scratch_row(job, kValid, y) + x)};
    const PixelLoss<Lanes> pixel =
        pixel_loss(planes, wanted, gather_neighbourhood(job, x, y), job.weights, job.target.gain,
                   job.target.offset, gradients);
    for (int i = 0; i < kPlanes; ++i)
      if (i < kBasicPlanes || detail) store(job.gradient.at(i, x, y), gradients[i]);
    row.loss += pixel.loss;
    row.squared_color_error += pixel.squared_color_error;
    row.gain_gradient += pixel.gain_gradient;
    row.offset_gradient += pixel.offset_gradient;
    valid_pixels += wanted.valid;
  }
  sums = {sums.loss + total(row.loss), total(row.squared_color_error), total(valid_pixels),
          total(row.gain_gradient), total(row.offset_gradient)};
}

void band_loss(const LossJob& job, int first_row, int end_row) {
  // Runs `stage` on a row that the band needs, given how far the stage's results reach.
  const auto run = [&](int y, int reach, int first_plane, int end_plane, auto stage) {
    if (y < first_row - reach || y >= end_row + reach) return;
    if (y < 0 || y >= job.camera.height) return clear_rows(job, first_plane, end_plane, y);
    const float loss = stage(job, y);
    if (y >= first_row && y < end_row) job.row_sums[y].loss += loss;
  };
  for (int y = first_row - 4 * kSsimRadius; y < end_row; ++y) {
    run(y + 2 * kSsimRadius, 2 * kSsimRadius, kSurface, kRowPartials,
        [](const LossJob& job, int row) { return prepare_row(job, row), 0.f; });
    if (job.weights.ssim > 0.f)
      run(y + kSsimRadius, kSsimRadius, kRowPartials, kByNeighbour, ssim_row);
    if (job.weights.consistency > 0.f) run(y + 1, 1, kByNeighbour, kByNormal, consistency_row);
    if (y >= first_row) pixel_losses(job, y, job.row_sums[y]);
  }
}

}  // namespace
}  // namespace splat::cpu
