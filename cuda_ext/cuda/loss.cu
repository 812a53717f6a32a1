// The loss of an image and its gradient, in two passes: first the terms that span several pixels,
// then each pixel's own, which gather what the first pass sends them. A block has one tile.
#include "cuda/threads.cuh"
#include "shared/loss.h"

namespace splat::cuda {

enum Scratch {
  kPartials,
  kByNeighbour = kPartials + kSsimPartials,
  kByNormal = kByNeighbour + kNeighbours,
  kScratchPlanes = kByNormal + 3
};
static_assert(kScratchPlanes == kLossScratchPlanes);

constexpr int kHaloSide = kTileSide + 2 * kSsimRadius;

SPLAT_DEVICE int pixel_x() { return blockIdx.x * kTileSide + threadIdx.x % kTileSide; }
SPLAT_DEVICE int pixel_y() { return blockIdx.y * kTileSide + threadIdx.x / kTileSide; }

SPLAT_DEVICE bool in_image(const LossJob& job, int x, int y) {
  return x >= 0 && x < job.camera.width && y >= 0 && y < job.camera.height;
}

SPLAT_DEVICE size_t index_of(const LossJob& job, int plane, int x, int y) {
  return plane * plane_size(job.camera) + y * job.camera.width + x;
}

// Planes count as 0 outside the image.
SPLAT_DEVICE float read(const LossJob& job, const float* planes, int plane, int x, int y) {
  return in_image(job, x, y) ? planes[index_of(job, plane, x, y)] : 0.f;
}

SPLAT_DEVICE Vec3<float> read3(const LossJob& job, const float* planes, int first, int x, int y) {
  return {read(job, planes, first, x, y), read(job, planes, first + 1, x, y),
          read(job, planes, first + 2, x, y)};
}

SPLAT_DEVICE bool is_valid(const LossJob& job, int x, int y) {
  return in_image(job, x, y) && job.target.valid[index_of(job, 0, x, y)];
}

SPLAT_DEVICE Vec3<float> wanted_color(const LossJob& job, int x, int y) {
  const uint8_t* color = job.target.color + 3 * index_of(job, 0, x, y);
  return Vec3<float>{1.f * color[0], 1.f * color[1], 1.f * color[2]} * (1.f / 255.f);
}

struct Brightness {
  float drawn, wanted;
};

SPLAT_DEVICE Brightness brightness_at(const LossJob& job, int x, int y) {
  if (!is_valid(job, x, y)) return {0.f, 0.f};
  return {job.target.gain * brightness(read3(job, job.image, kRed, x, y)) + job.target.offset,
          brightness(wanted_color(job, x, y))};
}

SPLAT_DEVICE float blur(const float* centre, int stride) {
  float sum = ssim_tap(0) * centre[0];
#pragma unroll
  for (int i = 1; i <= kSsimRadius; ++i)
    sum += ssim_tap(i) * (centre[-i * stride] + centre[i * stride]);
  return sum;
}

// The means under SSIM's window, at this thread's pixel, of what sample(x, y, values) gives.
// Every thread calls this, and once only.
template <int kCount, class Sample>
SPLAT_DEVICE void window_means(Sample sample, float (&means)[kCount]) {
  __shared__ float samples[kCount][kHaloSide * kHaloSide];
  __shared__ float along_rows[kCount][kHaloSide * kTileSide];
  const int left = static_cast<int>(blockIdx.x) * kTileSide - kSsimRadius;
  const int top = static_cast<int>(blockIdx.y) * kTileSide - kSsimRadius;
  for (int i = threadIdx.x; i < kHaloSide * kHaloSide; i += kThreads) {
    float values[kCount];
    sample(left + i % kHaloSide, top + i / kHaloSide, values);
    for (int k = 0; k < kCount; ++k) samples[k][i] = values[k];
  }
  __syncthreads();
  for (int i = threadIdx.x; i < kHaloSide * kTileSide; i += kThreads) {
    const int centre = i / kTileSide * kHaloSide + i % kTileSide + kSsimRadius;
    for (int k = 0; k < kCount; ++k) along_rows[k][i] = blur(samples[k] + centre, 1);
  }
  __syncthreads();
  for (int k = 0; k < kCount; ++k)
    means[k] = blur(along_rows[k] + threadIdx.x + kSsimRadius * kTileSide, kTileSide);
}

SPLAT_DEVICE float ssim_term(const LossJob& job, int x, int y) {
  float means[kMoments], partials[kSsimPartials];
  window_means(
      [&](int u, int v, float* moments) {
        const Brightness b = brightness_at(job, u, v);
        ssim_moments(b.drawn, b.wanted, moments);
      },
      means);
  if (!in_image(job, x, y)) return 0.f;
  const float loss = ssim_loss(means, keep(is_valid(job, x, y), job.weights.ssim), partials);
  for (int i = 0; i < kSsimPartials; ++i)
    job.scratch[index_of(job, kPartials + i, x, y)] = partials[i];
  return loss;
}

SPLAT_DEVICE float consistency_term(const LossJob& job, int x, int y) {
  const auto surface = [&](int u, int v) {
    return surface_depth(read(job, job.image, kDepthSum, u, v),
                         read(job, job.image, kOpacity, u, v));
  };
  const float depths[kNeighbours] = {surface(x - 1, y), surface(x + 1, y), surface(x, y - 1),
                                     surface(x, y + 1)};
  const Pinhole& camera = job.camera;
  Vec3<float> by_normal;
  float by_depths[kNeighbours];
  const float loss =
      consistency_loss(depths, (x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy, camera,
                       read3(job, job.image, kNormalX, x, y),
                       keep(is_valid(job, x, y), job.weights.consistency), by_normal, by_depths);
  for (int i = 0; i < kNeighbours; ++i)
    job.scratch[index_of(job, kByNeighbour + i, x, y)] = by_depths[i];
  job.scratch[index_of(job, kByNormal, x, y)] = by_normal.x;
  job.scratch[index_of(job, kByNormal + 1, x, y)] = by_normal.y;
  job.scratch[index_of(job, kByNormal + 2, x, y)] = by_normal.z;
  return loss;
}

SPLAT_KERNEL window_losses(LossJob job) {
  const int x = pixel_x(), y = pixel_y();
  float loss[1] = {};
  if (job.weights.ssim > 0.f) loss[0] += ssim_term(job, x, y);
  if (job.weights.consistency > 0.f && in_image(job, x, y)) loss[0] += consistency_term(job, x, y);
  add_block_sums(loss, &job.totals->window_loss);
}

SPLAT_DEVICE Neighbourhood<float> gather_neighbourhood(const LossJob& job, int x, int y) {
  Neighbourhood<float> around{};
  if (job.weights.ssim > 0.f) {
    float means[kSsimPartials];
    window_means(
        [&](int u, int v, float* partials) {
          for (int i = 0; i < kSsimPartials; ++i)
            partials[i] = read(job, job.scratch, kPartials + i, u, v);
        },
        means);
    const Brightness b = brightness_at(job, x, y);
    around.by_brightness = means[kConstant] + means[kByX] * b.drawn + means[kByY] * b.wanted;
  }
  if (job.weights.consistency > 0.f) {
    around.by_normal = read3(job, job.scratch, kByNormal, x, y);
    around.by_surface_depth = read(job, job.scratch, kByNeighbour + kLeft, x + 1, y) +
                              read(job, job.scratch, kByNeighbour + kRight, x - 1, y) +
                              read(job, job.scratch, kByNeighbour + kAbove, x, y + 1) +
                              read(job, job.scratch, kByNeighbour + kBelow, x, y - 1);
  }
  return around;
}

SPLAT_DEVICE TargetPixel<float> wanted_pixel(const LossJob& job, int x, int y) {
  const size_t pixel = index_of(job, 0, x, y);
  TargetPixel<float> wanted{};
  wanted.color = wanted_color(job, x, y);
  wanted.depth = clamp(job.target.depth[pixel], 0.f, 1e6f);
  wanted.valid = is_valid(job, x, y);
  if (const float* normals = job.target.normal)
    wanted.normal = {normals[3 * pixel], normals[3 * pixel + 1], normals[3 * pixel + 2]};
  return wanted;
}

SPLAT_KERNEL pixel_losses(LossJob job) {
  const int x = pixel_x(), y = pixel_y();
  const Neighbourhood<float> around = gather_neighbourhood(job, x, y);
  PixelLoss<float> own{};
  if (in_image(job, x, y)) {
    const int planes_drawn = job.weights.distortion > 0.f ? kPlanes : kBasicPlanes;
    float planes[kPlanes], gradients[kPlanes];
#pragma unroll
    for (int i = 0; i < kPlanes; ++i)
      planes[i] = i < planes_drawn ? job.image[index_of(job, i, x, y)] : 0.f;
    own = pixel_loss(planes, wanted_pixel(job, x, y), around, job.weights, job.target.gain,
                     job.target.offset, gradients);
#pragma unroll
    for (int i = 0; i < kPlanes; ++i)
      if (i < planes_drawn) job.gradient[index_of(job, i, x, y)] = gradients[i];
  }
  const float sums[] = {own.loss, own.squared_color_error, keep(is_valid(job, x, y), 1.f),
                        own.gain_gradient, own.offset_gradient};
  add_block_sums(sums, job.totals->pixel_sums);
}

void queue_loss(const LossJob& job, cudaStream_t stream) {
  if (job.weights.ssim > 0.f || job.weights.consistency > 0.f)
    launch("comparing windows", window_losses, tiles_for(job.camera), stream, job);
  launch("comparing pixels", pixel_losses, tiles_for(job.camera), stream, job);
}

}  // namespace splat::cuda
