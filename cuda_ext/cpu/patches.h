// A tile as at most 64 cells, so that a set of cells is one word. A cell has 4x2 pixels, or 4x4
// where a vector holds as many.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/splat.h"

namespace splat::cpu {
namespace {

constexpr int kCellWidth = 4, kCellHeight = kLanes > 8 ? kLanes / kCellWidth : 2;
constexpr int kCellColumns = kTileWidth / kCellWidth, kCellRows = kTileHeight / kCellHeight;
constexpr int kCells = kCellColumns * kCellRows;
static_assert(kCellColumns == 8 && kCells <= 64, "a row of cells is a byte");
// A vector holds a patch: whole rows of a cell, or one pixel.
constexpr int kPatchesInCell = kCellWidth * kCellHeight / kLanes;
constexpr int kPatches = kCells * kPatchesInCell;

struct alignas(64) TileTables {
  float x[kPatches * kLanes] = {}, y[kPatches * kLanes] = {};  // of each patch's pixels
  float rows[kTileHeight] = {};  // the first of every row of cells, then the second, and so on
  // The cells from a pixel's column or row on, and those up to it.
  uint64_t from_x[kTileWidth] = {}, to_x[kTileWidth] = {};
  uint64_t from_y[kTileHeight] = {}, to_y[kTileHeight] = {};

  constexpr TileTables() {
    for (int i = 0; i < kPatches * kLanes; ++i) {
      const int cell = i / (kCellWidth * kCellHeight);
      const int column = cell % kCellColumns * kCellWidth + i % kCellWidth;
      const int row = cell / kCellColumns * kCellHeight + i / kCellWidth % kCellHeight;
      x[i] = column, y[i] = row;
      const uint64_t bit = uint64_t{1} << cell;
      for (int k = 0; k < kTileWidth; ++k)
        from_x[k] |= k <= column ? bit : 0, to_x[k] |= k >= column ? bit : 0;
      for (int k = 0; k < kTileHeight; ++k)
        from_y[k] |= k <= row ? bit : 0, to_y[k] |= k >= row ? bit : 0;
    }
    for (int i = 0; i < kTileHeight; ++i) rows[i] = i % kCellRows * kCellHeight + i / kCellRows;
  }
};
constexpr TileTables kTables;

// Calls work(patch) for each patch of a set of cells, which is not empty.
template <class Work>
SPLAT_FN void each_patch(uint64_t cells, Work work) {
  do {
    const size_t first = size_t(__builtin_ctzll(cells)) * kPatchesInCell;
#pragma GCC unroll 2
    for (size_t i = 0; i < kPatchesInCell; ++i) work(first + i);
  } while (cells &= cells - 1);
}

// Within the tile.
SPLAT_FN Lanes patch_x(size_t patch) { return load(kTables.x + patch * kLanes); }
SPLAT_FN Lanes patch_y(size_t patch) { return load(kTables.y + patch * kLanes); }

SPLAT_FN bool of_plain_splat(const Stroke& stroke) { return stroke.splat & 1; }
SPLAT_FN const float* footprint_of(const Scene& scene, uint32_t splat) {
  return scene.footprints[splat >> 1].values;
}

struct Patches {
  int left, top;  // the tile's first pixel

  explicit Patches(const Tile& tile)
      : left(tile.column * kTileWidth), top(tile.row * kTileHeight) {}

  // With its centre taken from the tile's first pixel.
  __attribute__((always_inline)) Footprint<float> footprint(const Scene& scene,
                                                            uint32_t splat) const {
    const float* v = footprint_of(scene, splat);
    return {
        v[0] - left,           v[1] - top,           v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9],
        {v[10], v[11], v[12]}, {v[13], v[14], v[15]}};
  }

  // 1 in the picture. Past its edge 0, which as a transmittance lets nothing be drawn.
  Lanes inside(const Pinhole& camera, int patch) const {
    return keep((patch_x(patch) < float(camera.width - left)) &
                    (patch_y(patch) < float(camera.height - top)),
                fill<Lanes>(1.f));
  }

  float* corner(const Planes& planes, int plane, int patch) const {
    return planes.at(plane, left + int(kTables.x[patch * kLanes]),
                     top + int(kTables.y[patch * kLanes]));
  }
  Lanes read(const Planes& planes, int plane, int patch) const {
    const float* from = corner(planes, plane, patch);
    return load_quads([&](int row) { return from + row * planes.row_stride; });
  }
  void write(const Planes& planes, int plane, int patch, Lanes values) const {
    float* to = corner(planes, plane, patch);
    store_quads(values, [&](int row) { return to + row * planes.row_stride; });
  }
};

// Asks for a tile of some planes a little at a time, so that they arrive during other work.
class Prefetcher {
 public:
  Prefetcher(const Planes& planes, int count, int column, int row)
      : planes_(planes),
        left_(column * kTileWidth),
        top_(row * kTileHeight),
        end_(count * kTileHeight) {}

  __attribute__((always_inline)) void fetch_rows(unsigned rows) {
    for (const unsigned end = smaller(next_ + rows, end_); next_ < end; ++next_) {
      const float* start = planes_.at(next_ / kTileHeight, left_, top_ + next_ % kTileHeight);
      for (int x = 0; x < kTileWidth; x += kRow) __builtin_prefetch(start + x, 0, 2);
    }
  }

 private:
  const Planes planes_;
  const int left_, top_;
  unsigned next_ = 0, end_;
};

SPLAT_FN uint64_t cells_under(const TileEntry& entry) {
  const uint8_t* box = reinterpret_cast<const uint8_t*>(&entry.box);
  return kTables.from_x[box[0]] & kTables.from_y[box[1]] & kTables.to_x[box[2]] &
         kTables.to_y[box[3]];
}

// The cells in which a splat may draw. Along a row of pixels u, v and s are linear, so the disc
// ends at the roots of the quadratic u^2 + v^2 - (reach * s)^2.
SPLAT_FN uint64_t cells_reached(const Footprint<float>& f, const Viewpoint& view) {
  constexpr float kSlack = 0.02f;  // pixels, for rounding
  const float reach = squared_reach(f.opacity, view), filter_reach = reach / kFilterPrecision;
  const float steepness = f.ux * f.ux + f.vx * f.vx, leading = steepness - reach * f.sx * f.sx;
  if (!(leading > 0.01f * steepness)) return ~uint64_t{0};  // the ellipse is next to unbounded
  const float inverse = 1.f / leading, area = f.ux * f.vy - f.uy * f.vx;
  int32_t columns[kTileHeight];
#pragma GCC unroll 2
  for (int first = 0; first < kTileHeight; first += kLanes) {
    const Lanes dy = load(kTables.rows + first) - f.y;
    const Lanes u = f.uy * dy, v = f.vy * dy, s = 1.f + f.sy * dy;
    // In this form the discriminant of a thin splat does not cancel.
    const Lanes a = f.ux * s - f.sx * u, b = f.vx * s - f.sx * v, c = area * dy;
    const Lanes discriminant = reach * (a * a + b * b) - c * c;
    const Lanes middle = (reach * f.sx * s - f.ux * u - f.vx * v) * inverse;
    // A root is NaN in a row that is missed, and the comparisons then pass it over.
    const Lanes half = root(discriminant) * inverse, filter_half = root(filter_reach - dy * dy);
    const Lanes low = smaller(-filter_half, at_most(middle - half, 1e9f)) + (f.x - kSlack + 1.f);
    const Lanes high = larger(filter_half, at_least(middle + half, -1e9f)) + (f.x + kSlack);
    const auto begin = truncated(clamp(low * (1.f / kCellWidth), 0.f, kCellColumns));
    const auto end = truncated(clamp(high * (1.f / kCellWidth) + 1.f, 0.f, kCellColumns));
    const auto set = ((1 << end) - 1) & ~((1 << begin) - 1);
    memcpy(columns + first, &set, sizeof set);
  }
#if SPLAT_LANES == 8
  const IntLanes both = to_bits(load(reinterpret_cast<float*>(columns))) |
                        to_bits(load(reinterpret_cast<float*>(columns + kLanes)));
  const __m256i wide = reinterpret_cast<__m256i>(both);
  const __m128i words =
      _mm_packus_epi32(_mm256_castsi256_si128(wide), _mm256_extracti128_si256(wide, 1));
  return _mm_cvtsi128_si64(_mm_packus_epi16(words, words));
#else
  uint64_t cells = 0;
  for (int i = 0; i < kTileHeight; ++i)
    cells |= uint64_t(columns[i]) << i % kCellRows * kCellColumns;
  return cells;
#endif
}

}  // namespace
}  // namespace splat::cpu
