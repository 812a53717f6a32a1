// Paints a render with photos, one pixel in each lane.
#pragma once

#include <new>

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/paint.h"

namespace splat::cpu {
namespace {

// The work on one pixel is a long chain, so each stage is a loop over a run of this many vectors.
constexpr int kPaintRun = 8;

// Reads one float past the last pixel.
SPLAT_FN void load_triples(const float* image, int first, Lanes* four) {
  load_records<4>([&](int i) { return image + ptrdiff_t{3} * (first + i); }, four);
}

SPLAT_FN void add_photo_to_run(const PaintJob& job, const Photo photo, const Sight<Lanes>* sights,
                               Paint<Lanes>* paints) {
  Lookup<Lanes> lookups[kPaintRun];
  uint32_t inside = 0;
  for (int k = 0; k < kPaintRun; ++k) {
    lookups[k] = look_up(photo, sights[k].point);
    inside |= bits_of(lookups[k].inside);
  }
  if (!inside) return;
  Suitability<Lanes> suits[kPaintRun];
  const int32_t last = photo.camera.width * photo.camera.height - 1;
  for (int k = 0; k < kPaintRun; ++k) {
    // What the next rows of the view are likely to need.
    const int32_t below = smaller(lane(lookups[k].corner, 0) + 3 * photo.camera.width, last);
    __builtin_prefetch(photo.texels + below), __builtin_prefetch(photo.depth + below);
    suits[k] = suitability(photo, sights[k]);
  }
  // Plain loads beat a processor's own gather.
  float texels[kPaintRun][kLanes][4], measured[kPaintRun][kLanes];
  for (int k = 0; k < kPaintRun; ++k) {
    const auto* corners = reinterpret_cast<const int32_t*>(&lookups[k].corner);
    const auto* nearest = reinterpret_cast<const int32_t*>(&lookups[k].nearest);
    for (int i = 0; i < kLanes; ++i) {
      const float* above = photo.texels + corners[i];
      memcpy(texels[k][i], above, 2 * sizeof(float));
      memcpy(texels[k][i] + 2, above + photo.camera.width, 2 * sizeof(float));
      measured[k][i] = photo.depth[nearest[i]];
    }
  }
  Lanes rgba[kPaintRun][4];
  for (int k = 0; k < kPaintRun; ++k) {
    Lanes four[4];
    load_records<4>([&](int i) { return texels[k][i]; }, four);
    interpolate(lookups[k], four, rgba[k]);
  }
  const float vignetting[] = {job.vignetting[0], job.vignetting[1], job.vignetting[2]};
  for (int k = 0; k < kPaintRun; ++k)
    add_photo(photo, vignetting, sights[k], lookups[k], suits[k], rgba[k], load(measured[k]),
              paints[k]);
}

void paint_run(const PaintJob& job, int first, int end) {
  constexpr int kPixels = kPaintRun * kLanes;
  const Finish finish = job.finish;
  for (; first + kPixels <= smaller(end, job.pixels - 1); first += kPixels) {
    Sight<Lanes> sights[kPaintRun];
    Paint<Lanes> paints[kPaintRun];
    for (int k = 0, at = first; k < kPaintRun; ++k, at += kLanes) {
      Lanes ray[4], normal[4];
      load_triples(job.rays, at, ray), load_triples(job.normal, at, normal);
      // Made in place, since the compiler would copy them slowly.
      new (sights + k) auto(make_sight<Lanes>({ray[0], ray[1], ray[2]}, load(job.depth + at),
                                              {normal[0], normal[1], normal[2]}));
      new (paints + k) auto(no_paint<Lanes>());
    }
    for (int i = 0; i < job.photo_count; ++i) add_photo_to_run(job, job.photos[i], sights, paints);
    for (int k = 0, at = first; k < kPaintRun; ++k, at += kLanes) {
      Lanes color[4];
      load_triples(job.color, at, color);
      const Lanes opacity = job.opacity ? load(job.opacity + at) : Lanes{};
      store(job.cover + at, finish_paint(finish, paints[k], load(job.depth + at), opacity, color));
      float pixels[kLanes][4], *to = job.painted + ptrdiff_t{3} * at;
      store_records<4>(color, [&](int i) { return pixels[i]; });
      for (int i = 0; i < kLanes; ++i)
        memcpy(to + 3 * i, pixels[i], (i + 1 < kLanes ? 4 : 3) * sizeof(float));
    }
  }
  for (; first < end; ++first) paint_one(job, first);
}

}  // namespace
}  // namespace splat::cpu
