// What the bindings ask of a rasterizer. All pointers have been checked.
#pragma once

#include "shared/types.h"

namespace splat {

struct SplatList {
  float* params;  // kRow for each splat of the pool
  int64_t pool_size;
  const int32_t* rows;  // the splats to draw
  int count;
  // Not 0 for a render and the backward pass of the same values. If no other call comes between
  // them, a back end may go on from the first.
  uint64_t ticket = 0;
};

// Dense images; colour and normal are interleaved. The last two are both null or both given.
struct Images {
  float *color, *depth, *normal, *opacity, *median_depth, *distortion;
};

class Backend {
 public:
  virtual ~Backend() = default;

  // Depth is divided by opacity, and 0 where nothing is drawn.
  virtual void render(const SplatList&, const Viewpoint&, const Images& out,
                      float* contributions) = 0;

  // Takes `gradients` of the images back to each listed row (kRow floats).
  virtual void backward(const SplatList&, const Viewpoint&, const Images& gradients,
                        float* row_gradients, float* pose_gradient) = 0;

  // Forward, loss, backward and, unless `optimizer` is null, Adam. No row is listed twice.
  virtual StepResult step(const SplatList&, const Viewpoint&, const Target&, const LossWeights&,
                          const Optimizer* optimizer, float* moments, float* contributions) = 0;

  virtual void paint(const PaintJob&) = 0;
};

}  // namespace splat
