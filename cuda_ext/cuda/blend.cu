// Blending, forward and backward. A block has a tile, and each of its warps a patch of 8 x 4
// pixels. The tile's splats pass through shared memory in batches; a warp tests 32 of their boxes
// at a time against its patch, and visits only those that touch it.
#include "cuda/threads.cuh"
#include "shared/blend.h"

namespace splat::cuda {

constexpr int kPatchWidth = 8, kPatchHeight = kWarp / kPatchWidth;
constexpr int kPatchColumns = kTileSide / kPatchWidth;
constexpr int kBatch = kThreads;

struct Place {
  int patch_left, patch_top, x, y;
  bool inside;   // an edge of the image may cut the tile
  size_t pixel;  // in a plane
};

SPLAT_DEVICE Place place_in_tile(const Pinhole& camera) {
  Place at;
  at.patch_left = blockIdx.x * kTileSide + warp() % kPatchColumns * kPatchWidth;
  at.patch_top = blockIdx.y * kTileSide + warp() / kPatchColumns * kPatchHeight;
  at.x = at.patch_left + lane() % kPatchWidth;
  at.y = at.patch_top + lane() / kPatchWidth;
  at.inside = at.x < camera.width && at.y < camera.height;
  at.pixel = static_cast<size_t>(at.y) * camera.width + at.x;
  return at;
}

SPLAT_DEVICE bool touches_patch(const Box box, const Place& at) {
  return box.left < at.patch_left + kPatchWidth && box.right >= at.patch_left &&
         box.top < at.patch_top + kPatchHeight && box.bottom >= at.patch_top;
}

// Calls visit(item, footprint, hit) on a whole warp, front to back, for each splat that draws in
// its patch. `visit` lowers `transmittance`.
template <class Visit>
SPLAT_DEVICE void each_splat(const Scene& scene, const Place& at, const float& transmittance,
                             Visit visit) {
  __shared__ Row footprints[kBatch];
  __shared__ Box boxes[kBatch];
  __shared__ uint32_t items[kBatch];
  const Span span = scene.tile_spans[blockIdx.y * scene.tile_columns + blockIdx.x];
  const float x = at.x, y = at.y;
  const auto light_left = [&] { return transmittance > scene.view.min_transmittance; };

  for (uint32_t start = span.begin; start < span.end; start += kBatch) {
    // This also keeps the last batch in place until every warp has done with it.
    if (!__syncthreads_or(light_left())) break;
    const uint32_t size = smaller<uint32_t>(kBatch, span.end - start);
    if (threadIdx.x < size) {
      const uint32_t item = scene.entries[start + threadIdx.x];
      items[threadIdx.x] = item;
      boxes[threadIdx.x] = scene.boxes[item];
      footprints[threadIdx.x] = scene.footprints[item];
    }
    __syncthreads();

    for (uint32_t first = 0; first < size && __any_sync(kAllLanes, light_left()); first += kWarp) {
      const uint32_t tested = first + lane();
      unsigned touching =
          __ballot_sync(kAllLanes, tested < size && touches_patch(boxes[tested], at));
      for (; touching; touching &= touching - 1) {
        const uint32_t slot = first + __ffs(touching) - 1;
        const Row packed = footprints[slot];
        Footprint<float> footprint;
        memcpy(&footprint, &packed, sizeof footprint);
        const Hit<float> hit =
            intersect(footprint, x - footprint.x, y - footprint.y, transmittance, scene.view);
        if (__any_sync(kAllLanes, hit.alpha > 0.f)) visit(items[slot], footprint, hit);
      }
    }
  }
}

template <bool kDetail>
SPLAT_KERNEL blend_tiles(Scene scene) {
  const Place at = place_in_tile(scene.view.camera);
  Pixel<float, kDetail> pixel = empty_pixel<float, kDetail>();
  if (!at.inside) pixel.transmittance = 0.f;

  each_splat(scene, at, pixel.transmittance,
             [&](uint32_t item, const Footprint<float>& footprint, const Hit<float>& hit) {
               const float weight = warp_sum(blend(pixel, footprint, hit));
               if (lane() == 0) atomicAdd(scene.contributions + item, weight);
             });

  if (!at.inside) return;
  float planes[kPlanes];
  finish(pixel, planes);
#pragma unroll
  for (int plane = 0; plane < (kDetail ? kPlanes : kBasicPlanes); ++plane)
    scene.image[plane * plane_size(scene.view.camera) + at.pixel] = planes[plane];
}

template <bool kDetail>
SPLAT_KERNEL blend_tiles_backward(Scene scene) {
  const Place at = place_in_tile(scene.view.camera);
  float planes[kPlanes] = {}, gradients[kPlanes] = {};
  if (at.inside) {
#pragma unroll
    for (int plane = 0; plane < (kDetail ? kPlanes : kBasicPlanes); ++plane) {
      const size_t index = plane * plane_size(scene.view.camera) + at.pixel;
      planes[plane] = scene.image[index];
      gradients[plane] = scene.gradient[index];
    }
  }
  PixelGradient<float, kDetail> pixel = start_backward<float, kDetail>(planes, gradients);
  if (!at.inside) pixel.transmittance = 0.f;

  each_splat(scene, at, pixel.transmittance,
             [&](uint32_t item, const Footprint<float>& footprint, const Hit<float>& hit) {
               Footprint<float> gradient{};
               ShapeSums<float> shape{};
               shape_backward<false>(footprint, at.x - footprint.x, at.y - footprint.y,
                                     blend_backward(pixel, footprint, hit, gradient), shape);
               finish_shape(footprint, shape, gradient);
               float fields[kRow];
               memcpy(fields, &gradient, sizeof fields);
               const float sum = warp_sum_row(fields);
               // Sixteen lanes add to one cache line.
               if (lane() % 2 == 0)
                 atomicAdd(scene.footprint_gradients[item].values + lane() / 2, sum);
             });
}

void queue_blending(const Scene& scene, bool detail, cudaStream_t stream) {
  launch("blending", detail ? blend_tiles<true> : blend_tiles<false>, tiles_for(scene.view.camera),
         stream, scene);
}

void queue_blending_backward(const Scene& given, bool detail, cudaStream_t stream) {
  Scene scene = given;
  scene.view.min_transmittance = scene.view.trained_transmittance;
  launch("taking gradients through the blend",
         detail ? blend_tiles_backward<true> : blend_tiles_backward<false>,
         tiles_for(scene.view.camera), stream, scene);
}

}  // namespace splat::cuda
