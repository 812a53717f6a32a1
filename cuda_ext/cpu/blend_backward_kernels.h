// The gradients of one tile's splats, from the hits that the forward pass recorded.
#pragma once

#include "cpu/blend_kernels.h"

namespace splat::cpu {
namespace {

template <int kCount>
SPLAT_FN void store_totals(float* to, Lanes (&fields)[kCount]) {
#pragma GCC unroll 16
  for (int start = 0; start < kCount; start += kLanes) store(to + start, totals(fields + start));
}

// The sums of a splat would not fit in the registers, so they are made in two loops.
template <bool kPlain, bool kDetail>
SPLAT_FN void stroke_backward(const Footprint<float>& f, uint64_t cells, const Lanes*& hits,
                              PixelGradient<Lanes, kDetail>* pixels, float* gradient) {
  ShapePull<Lanes> pulls[kPatches], *pull = pulls;
  Footprint<Lanes> sum{};
  each_patch(cells, [&](size_t patch) {
    __builtin_prefetch(hits + 64);
    const Hit<Lanes> hit =
        recall_hit<kPlain>(f, patch_x(patch) - f.x, patch_y(patch) - f.y, *hits++);
    *pull++ = blend_backward(pixels[patch], f, hit, sum);
  });
  ShapeSums<Lanes> shape{};
  pull = pulls;
  each_patch(cells, [&](size_t patch) {
    shape_backward<kPlain>(f, patch_x(patch) - f.x, patch_y(patch) - f.y, *pull++, shape);
  });
  finish_shape(f, shape, sum);
  Lanes fields[kRow] = {sum.x,       sum.y,        sum.ux,       sum.uy,
                        sum.vx,      sum.vy,       sum.sx,       sum.sy,
                        sum.depth,   sum.opacity,  sum.color.x,  sum.color.y,
                        sum.color.z, sum.normal.x, sum.normal.y, sum.normal.z};
  store_totals(gradient, fields);
}

template <bool kDetail>
__attribute__((noinline)) const Lanes* strokes_backward(const Scene& given, const Patches patches,
                                                        const Stroke* strokes, int count,
                                                        const Stroke* end, const Lanes* hits,
                                                        PixelGradient<Lanes, kDetail>* pixels) {
  constexpr int kAhead = 6;
  const Scene scene = given;
  for (int i = 0; i < count; ++i) {
    const Stroke stroke = strokes[i],
                 coming = strokes[smaller<ptrdiff_t>(i + kAhead, end - strokes - 1)];
    __builtin_prefetch(footprint_of(scene, coming.splat));
    __builtin_prefetch(scene.slot_gradients + coming.slot, 1);
    const Footprint<float> f = patches.footprint(scene, stroke.splat);
    float* gradient = scene.slot_gradients[stroke.slot].values;
    of_plain_splat(stroke) ? stroke_backward<true>(f, stroke.cells, hits, pixels, gradient)
                           : stroke_backward<false>(f, stroke.cells, hits, pixels, gradient);
  }
  return hits;
}

template <bool kDetail>
void blend_tile_backward(const Scene& given, const Tile& tile) {
  const Scene scene = given;
  const Patches patches(tile);
  PixelGradient<Lanes, kDetail> pixels[kPatches];
  for (int patch = 0; patch < kPatches; ++patch) {
    Lanes planes[kPlanes], gradients[kPlanes];
#pragma GCC unroll 16
    for (int plane = 0; plane < (kDetail ? kPlanes : kBasicPlanes); ++plane) {
      planes[plane] = patches.read(scene.image, plane, patch);
      gradients[plane] = patches.read(scene.gradient, plane, patch);
    }
    pixels[patch] = start_backward<Lanes, kDetail>(planes, gradients);
  }

  if (tile.hits) {
    // This thread is likely to take the next tile too.
    constexpr int kRun = 16, kUsed = kDetail ? kPlanes : kBasicPlanes;
    const int planes = patches.left + kTileWidth < scene.view.camera.width ? kUsed : 0;
    Prefetcher image(scene.image, planes, tile.column + 1, tile.row);
    Prefetcher gradient(scene.gradient, planes, tile.column + 1, tile.row);
    const Lanes* hits = reinterpret_cast<const Lanes*>(tile.hits);
    const Stroke* const end = tile.strokes + tile.stroke_count;
    for (int first = 0; first < tile.stroke_count; first += kRun) {
      hits = strokes_backward(scene, patches, tile.strokes + first,
                              smaller(kRun, tile.stroke_count - first), end, hits, pixels);
      image.fetch_rows(8), gradient.fetch_rows(8);
    }
    return;
  }
  // The tape was full, so the tile is blended again, a batch at a time.
  Blender<kDetail> blender(scene, tile);
  while (!blender.done()) {
    Lanes hits[kMostBatchPatches];
    const int count = blender.template blend_batch<true>(tile.strokes, hits).strokes;
    strokes_backward(scene, patches, tile.strokes, count, tile.strokes + count, hits, pixels);
  }
}

}  // namespace
}  // namespace splat::cpu
