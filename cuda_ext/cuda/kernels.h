// What the kernels work on, and the functions that queue them. All pointers are the GPU's.
#pragma once

#include <cuda_runtime.h>

#include "shared/backend.h"

namespace splat::cuda {

// A block draws one tile, with a thread for each pixel.
constexpr int kTileSide = 16;
constexpr int kThreads = kTileSide * kTileSide;

struct alignas(16) Row {
  float values[kRow];
};

// Pixels, all included. A splat that is not visible has left > right.
struct alignas(8) Box {
  int16_t left, top, right, bottom;
};

struct alignas(8) Span {
  uint32_t begin, end;
};

// Sums over a whole call, in double so that the order of the blocks hardly shows.
struct Totals {
  unsigned long long entries;  // pairs of a splat and a tile that it touches
  double window_loss;
  double pixel_sums[5];  // the fields of LossSums
  double pose_gradient[6];
};

// An item is a position in the list of rows to draw.
struct Scene {
  Viewpoint view;
  int tile_columns, tile_rows;
  int items;
  Row* params;
  const int32_t* rows;  // null if each item is its own row

  // For each item.
  Row* footprints;
  Box* boxes;
  float* contributions;
  Row* footprint_gradients;  // null if no backward pass follows

  const Span* tile_spans;   // into `entries`
  const uint32_t* entries;  // items, by tile and then front to back

  float *image, *gradient;  // kPlanes dense planes each
  Totals* totals;
};

struct Pairs {
  uint32_t *keys, *values;
};

struct Binning {
  const Box* boxes;
  int items, entries, tile_columns;
  const uint32_t* items_by_depth;
  uint32_t* entry_ends;  // for each of those: its number of tiles, and then their running sum
  Pairs tiles_and_items;
  Span* tile_spans;
};

// The partials of SSIM, then the consistency term's gradients by four depths and the normal.
constexpr int kLossScratchPlanes = 10;
struct LossJob {
  Pinhole camera;
  Target target;
  LossWeights weights;
  const float* image;
  float *gradient, *scratch;
  Totals* totals;
};

// Where the splats' gradients go: into Adam if there are moments, or else into rows, or nowhere.
struct GradientSink {
  Row* row_gradients;
  Row* moments;
  Optimizer optimizer;
};

// project.cu
void queue_projection(const Scene&, Pairs depths_and_items, cudaStream_t);
void queue_projection_backward(const Scene&, const GradientSink&, cudaStream_t);
// binning.cu
void queue_tile_counts(const Binning&, cudaStream_t);
void queue_entries(const Binning&, cudaStream_t);
void queue_tile_spans(const Binning&, cudaStream_t);
// blend.cu
void queue_blending(const Scene&, bool detail, cudaStream_t);
void queue_blending_backward(const Scene&, bool detail, cudaStream_t);
// images.cu
void queue_image_export(const Scene&, const Images& out, cudaStream_t);
void queue_gradient_import(const Scene&, const Images& gradients, cudaStream_t);
void queue_painting(const PaintJob&, cudaStream_t);
// loss.cu
void queue_loss(const LossJob&, cudaStream_t);

}  // namespace splat::cuda
