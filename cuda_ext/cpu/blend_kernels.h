// Blending of one tile. A splat visits only the cells that it can reach and that still let light
// through.
//
// One visit is a chain of about a hundred cycles, too long for a processor to overlap with the
// next. So visits are gathered in batches, and each stage is a short loop over the batch.
#pragma once

#include "cpu/patches.h"
#include "shared/blend.h"

namespace splat::cpu {
namespace {

constexpr int kFullBatch = 80;  // visits to cells
constexpr int kMostBatchPatches = (kFullBatch + kCells) * kPatchesInCell;

template <bool kDetail>
class Blender {
 public:
  Pixel<Lanes, kDetail> pixels[kPatches];

  Blender(const Scene& scene, const Tile& tile) : scene_(scene), tile_(tile) {
    const Patches patches(tile);
    for (int patch = 0; patch < kPatches; ++patch) {
      pixels[patch] = empty_pixel<Lanes, kDetail>();
      pixels[patch].transmittance = patches.inside(scene.view.camera, patch);
    }
  }

  bool done() const { return next_ == end_ || !open_; }

  struct Written {
    int strokes, hits;
  };
  // Blends a batch. Writes the strokes that drew something, and if `kRecord` their patches' hits.
  template <bool kRecord>
  __attribute__((noinline)) Written blend_batch(Stroke* drawn, Lanes* hits) {
    Stroke strokes[kFullBatch + 1];
    Lanes alphas[kMostBatchPatches], inverse_s[kMostBatchPatches];
    const int count = gather_batch(strokes);
    find_alphas<kRecord>(strokes, count, alphas, inverse_s, hits);
    const Written written = accumulate<kRecord>(strokes, count, alphas, inverse_s, drawn, hits);
    close_cells();
    return written;
  }

 private:
  // `strengths` holds squared distances first, and then alphas.
  template <bool kRecord>
  __attribute__((always_inline)) void find_alphas(const Stroke* strokes, int count,
                                                  Lanes* strengths, Lanes* inverse_s,
                                                  const Lanes* hits) const {
    const Scene scene = scene_;
    const Viewpoint& view = scene.view;
    const Patches patches(tile_);
    float opacities[kMostBatchPatches];
    size_t visits = 0;
    for (int i = 0; i < count; ++i) {
      const Footprint<float> f = patches.footprint(scene, strokes[i].splat);
      const auto meet_all = [&](auto meet_one) {
        each_patch(strokes[i].cells, [&](size_t patch) {
          const Meeting<Lanes> meeting = meet_one(patch_x(patch), patch_y(patch));
          strengths[visits] = meeting.squared, inverse_s[visits] = meeting.inverse_s;
          opacities[visits++] = f.opacity;
        });
      };
      if (of_plain_splat(strokes[i])) {
        meet_all([&](Lanes x, Lanes y) { return meet<true>(f, x - f.x, y - f.y, view); });
      } else {
        meet_all([&](Lanes x, Lanes y) { return meet<false>(f, x - f.x, y - f.y, view); });
      }
    }
    for (size_t at = 0; at < visits; ++at) {
      strengths[at] = alpha_at(opacities[at], strengths[at], view);
      if (kRecord) __builtin_prefetch(hits + at, 1);
    }
  }

  template <bool kRecord>
  __attribute__((always_inline)) Written accumulate(const Stroke* strokes, int count,
                                                    const Lanes* alphas, const Lanes* inverse_s,
                                                    Stroke* drawn, Lanes* hits) {
    const Scene scene = scene_;
    const Viewpoint& view = scene.view;
    const Patches patches(tile_);
    Written written{};
    Lanes* hit_end = hits;
    size_t at = 0;
    for (int i = 0; i < count; ++i) {
      const Footprint<float> f = patches.footprint(scene, strokes[i].splat);
      Lanes weights{};
      uint64_t cells = strokes[i].cells, touched = 0;
      do {
        Pixel<Lanes, kDetail>* cell = pixels + __builtin_ctzll(cells) * kPatchesInCell;
        uint32_t lanes = 0;
#pragma GCC unroll 2
        for (int k = 0; k < kPatchesInCell; ++k, ++at) {
          const Lanes signed_inverse = inverse_s[at];
          const Lanes light = cell[k].transmittance;
          Hit<Lanes> hit = make_hit(signed_inverse, alphas[at], light, view);
          weights += blend(cell[k], f, hit);
          if constexpr (kRecord) {
            hit.alpha = keep(light > view.trained_transmittance, alphas[at]);
            hit_end[k] = record_hit(hit, signed_inverse);
            lanes |= bits_of(to_bits(hit.alpha) > 0);
          }
        }
        // A cell in which nothing is to be trained is written over by the next.
        const uint64_t drew = lanes ? ~uint64_t{0} : 0;
        touched |= cells & -cells & drew;
        hit_end += kPatchesInCell & drew;
      } while (cells &= cells - 1);
      scene.slots[strokes[i].slot].weight =
          from_bits(to_bits(total(weights)) | (kRecord && !touched ? INT32_MIN : 0));
      if constexpr (kRecord) {
        drawn[written.strokes] = {touched, strokes[i].splat, strokes[i].slot};
        written.strokes += touched != 0;
      }
    }
    written.hits = hit_end - hits;
    return written;
  }

  // Takes the next splats that may still draw, until they fill a batch.
  __attribute__((always_inline)) int gather_batch(Stroke* strokes) {
    constexpr int kAhead = 24;
    const Scene scene = scene_;
    const Patches patches(tile_);
    const uint64_t open = open_;
    const TileEntry *next = next_, *const end = end_;
    size_t count = 0;
    for (int visits = 0; next < end && visits < kFullBatch; ++next) {
      const uint64_t cells = cells_under(*next) & open;
      strokes[count] = {cells, next->splat, next->slot};
      count += cells != 0;
      visits += __builtin_popcountll(cells);
    }
    // For the next batch.
    const TileEntry* const ahead = next + smaller<ptrdiff_t>(kAhead, end - next);
    for (const TileEntry* entry = larger(next, fetched_); entry < ahead; ++entry)
      __builtin_prefetch(footprint_of(scene, entry->splat));
    fetched_ = ahead;
    next_ = next;

    // The finer test costs as much as a visit, and seldom spares a small splat one.
    uint8_t large[kFullBatch + 1];
    int large_count = 0;
    for (int i = 0; i < count; ++i) {
      __builtin_prefetch(footprint_of(scene, strokes[i].splat));
      large[large_count] = i;
      large_count += __builtin_popcountll(strokes[i].cells) > 7;
    }
    for (int i = 0; i < large_count; ++i) {
      Stroke& stroke = strokes[large[i]];
      stroke.cells &= cells_reached(patches.footprint(scene, stroke.splat), scene.view);
    }
    int kept = 0;
    uint64_t changed = 0;
    for (int i = 0; i < count; ++i) {
      const Stroke stroke = strokes[i];
      __builtin_prefetch(scene.slots + stroke.slot, 1);
      strokes[kept] = stroke;
      kept += stroke.cells != 0;
      changed |= stroke.cells;
    }
    changed_ = changed;
    return kept;
  }

  __attribute__((always_inline)) void close_cells() {
    const float least = scene_.view.min_transmittance;
    uint64_t open = open_;
    for (uint64_t cells = changed_; cells; cells &= cells - 1) {
      const auto* cell = pixels + __builtin_ctzll(cells) * kPatchesInCell;
      Lanes most = cell->transmittance;
      for (int i = 1; i < kPatchesInCell; ++i) most = larger(most, cell[i].transmittance);
      open ^= cells & -cells & -uint64_t{!any(most > least)};
    }
    open_ = open, changed_ = 0;
  }

  const Scene& scene_;
  const Tile& tile_;
  const TileEntry *next_ = tile_.entries, *fetched_ = next_, *const end_ = next_ + tile_.count;
  uint64_t open_ = ~uint64_t{0} >> (64 - kCells), changed_ = 0;
};

template <bool kDetail>
void blend_tile(const Scene& scene, Tile& tile, Tape& tape) {
  Blender<kDetail> blender(scene, tile);
  Prefetcher image_lines(scene.image, kDetail ? kPlanes : kBasicPlanes, tile.column, tile.row);
  float* next = tape.next;
  tile.stroke_count = 0, tile.hits = nullptr;
  while (!blender.done() && tape.end - next >= kMostBatchPatches * kLanes) {
    const auto written = blender.template blend_batch<true>(tile.strokes + tile.stroke_count,
                                                            reinterpret_cast<Lanes*>(next));
    tile.stroke_count += written.strokes, next += written.hits * kLanes;
    image_lines.fetch_rows(8);
  }
  if (blender.done()) tile.hits = tape.next, tape.next = next;
  while (!blender.done()) {
    blender.template blend_batch<false>(nullptr, nullptr);
    image_lines.fetch_rows(8);
  }

  const Patches patches(tile);
  const Planes image = scene.image;
  for (int patch = 0; patch < kPatches; ++patch) {
    Lanes planes[kPlanes];
    finish(blender.pixels[patch], planes);
    planes[kOpacity] *= patches.inside(scene.view.camera, patch);
#pragma GCC unroll 16
    for (int plane = 0; plane < (kDetail ? kPlanes : kBasicPlanes); ++plane)
      patches.write(image, plane, patch, planes[plane]);
  }
}

}  // namespace
}  // namespace splat::cpu
