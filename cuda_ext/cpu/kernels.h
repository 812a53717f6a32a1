// The hot loops, compiled once for each instruction set, and the memory that they work on.
//
// Kernels use no standard containers: the linker would keep one copy of a container's inline
// code, perhaps one with instructions that this processor lacks.
#pragma once

#include <cstddef>

#include "shared/types.h"

namespace splat::cpu {

// A tile's pixels stay in the first-level cache while its splats go by.
constexpr int kTileWidth = 32, kTileHeight = 16;
// Splats are worked on in chunks of a fixed size, so that sums do not depend on the threads.
constexpr int kChunk = 2048;

struct alignas(64) Row {
  float values[kRow];
};

struct Placement {
  int16_t left, top, right, bottom;  // pixels, all included
  int32_t item;                      // position in the list of rows to draw
  uint32_t depth_bits;               // with the sign set if it is plain; see shared/splat.h
};

struct TileRange {
  int left, top, right, bottom;  // all included
  int count() const { return (right - left + 1) * (bottom - top + 1); }
};
static inline TileRange tiles_of(const Placement& p) {
  const uint16_t left = p.left, top = p.top, right = p.right, bottom = p.bottom;
  return {left / kTileWidth, top / kTileHeight, right / kTileWidth, bottom / kTileHeight};
}

struct alignas(16) TileEntry {
  uint32_t depth_bits;
  uint32_t splat;  // twice the index of its footprint, and 1 more if it is plain
  uint32_t slot;
  uint32_t box;  // a byte each for left, top, right and bottom, within the tile
};

// One splat in one tile. Threads never share a slot, so there are no atomics.
struct Slot {
  float weight;  // negative if it has no gradient
  int32_t item;
};

// Where in a tile a splat is blended.
struct Stroke {
  uint64_t cells;
  uint32_t splat, slot;  // as in its entry
};

// Room for the hits of the forward pass, which spare the backward pass from finding them again.
struct Tape {
  float *next, *end;
};

// Images of floats. They reach past the picture to whole tiles, and have a border of zeros.
struct Planes {
  float* origin;
  ptrdiff_t row_stride, plane_stride;
  __attribute__((always_inline)) float* at(int plane, int x, int y) const {
    return origin + plane * plane_stride + y * row_stride + x;
  }
};

struct Scene {
  Viewpoint view;
  const float* params;
  const int32_t* rows;
  Row* footprints;  // the visible splats of chunk c start at c * kChunk
  Placement* placements;
  Slot* slots;
  Row* slot_gradients;
  Planes image, gradient;
};

struct Tile {
  int column, row;
  TileEntry* entries;  // front to back
  int count;
  // What the forward pass leaves for the backward pass.
  Stroke* strokes;  // with room for one for each entry
  int stroke_count;
  const float* hits;  // null if the tape had no room
};

// Where the gradients of the splats go. Any part may be null.
struct GradientSink {
  float* row_gradients;  // kRow for each item
  float* params;         // takes an Adam step
  float* moments;
  const Optimizer* optimizer;
};

// The loss goes down a band of rows, and keeps only the last few in its scratch planes.
constexpr int kLossScratchPlanes = 21, kLossScratchRows = 8;
struct LossJob {
  Pinhole camera;
  Target target;
  LossWeights weights;
  Planes image, gradient, scratch;
  LossSums* row_sums;  // zeros at first; so the sums do not depend on the bands
};

// A pixel of a surface to align to: brightness, its two gradients, depth, the normal, padding.
constexpr int kSurfaceFields = 8;
constexpr int kAlignUnknowns = 8;    // twist, gain, offset
constexpr float kAgreement = 0.03f;  // depths that differ by less than this share agree
// At an edge this steep, in brightness for each pixel, blur doubles a residual's variance.
constexpr float kSteepEdge = 0.04f;
// So many points in a row lie together in the image, and share an unknown offset of brightness.
constexpr int kPatchPoints = 2 * kRow;
struct AlignJob {
  Pinhole camera;
  const float* surface;
  const float* points;  // planes of x, y, z and brightness, padded with zeros to `stride`
  int count, stride;
  float reference_from_moving[3][4], gain, offset;
  float brightness_variance, depth_variance, depth_weight;
  float gate;                 // a point is hidden if its depth is off by more than this share
  float shading_information;  // of a patch's offset, before its points are looked at
  float* shading;             // each patch's offset; updated
};
enum Tally {
  kOverlapping,
  kAgreeing,
  kDepthError,
  kOnSurface,
  kPlaneSpread,
  kLit,
  kPhotoSpread,
  kSumX,  // x is the reference's brightness, and y the moving image's
  kSumY,
  kSumXX,
  kSumYY,
  kSumXY,
  kTallies
};
struct AlignSums {
  float products[kAlignUnknowns][kAlignUnknowns + 1];  // the upper part of J'WJ, then J'Wr
  float tallies[kTallies];
};

// Brings a depth image onto a pinhole's pixels, and to one instant. Each twist is the camera's
// motion from that instant.
struct DepthJob {
  const float* depth;
  int width, height;     // at least 2
  Pinhole camera;        // at least kRow pixels wide
  const float* sources;  // for each of the camera's pixels: a plane of x in `depth`, then one of y
  float near, far;
  float lag[6];      // to when the depth image's middle row was taken
  float sweep[6];    // from an image's first row to its last, with a rolling shutter
  float* resampled;  // 0 where there is no depth
  // A colour image of the same view, whose middle row is on time; may be null.
  const uint8_t* color;
  int color_width, color_height;  // at least 2
  uint8_t* resampled_color;
  float* scratch;  // two rows of the camera, each kRow longer
};

// Tries depths for some pixels of one keyframe against another; see mapping/plane_sweep.py.
struct SweepJob {
  Pinhole camera;      // the other's; at least 2 x 2
  const float* image;  // its three colours and its depth, for each pixel
  float other_from_own[3][4];
  ptrdiff_t pixels, planes;            // planes are a multiple of kRow
  const float *rays, *colors, *tried;  // 3, 4 and `planes` for each pixel; inverse depths
  float other_color, same_depth, unseen_cost, empty_cost;
  float* costs;  // are added to
};

struct Kernels {
  const char* name;
  // Returns how many of the items from `first` on are visible.
  int (*project)(const Scene&, int first, int count);
  void (*blend)(const Scene&, Tile&, Tape&, bool detail);
  void (*blend_backward)(const Scene&, const Tile&, bool detail);
  // For the slots of one chunk; `list` has room for as many.
  void (*project_backward)(const Scene&, uint32_t first_slot, uint32_t end_slot, uint32_t* list,
                           const float* contributions, const GradientSink&, float* pose_gradient);
  void (*loss)(const LossJob&, int first_row, int end_row);
  void (*align)(const AlignJob&, AlignSums&);
  void (*resample_depth)(const DepthJob&);
  void (*sweep)(const SweepJob&);
  void (*paint)(const PaintJob&, int first_pixel, int end_pixel);
};

// Those that this processor can run, fastest first, ending with null.
const Kernels* const* supported_kernels();

}  // namespace splat::cpu
