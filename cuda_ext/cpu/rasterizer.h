// The `cpu` back end: owns the buffers and threads, and runs the kernels in order.
#pragma once

#include <vector>

#include "cpu/kernels.h"
#include "cpu/thread_pool.h"
#include "shared/backend.h"

namespace splat::cpu {

class PlaneBuffer {
 public:
  // Keeps its memory, and the zeros of its border, while the size stays the same.
  Planes fit(const Pinhole& camera, int planes);

 private:
  std::vector<Row> memory_;
  int width_ = 0, height_ = 0;
};

class Rasterizer final : public Backend {
 public:
  Rasterizer(const Kernels& kernels, int threads) : kernels_(kernels), pool_(threads) {}

  void render(const SplatList&, const Viewpoint&, const Images& out, float* contributions) override;
  void backward(const SplatList&, const Viewpoint&, const Images& gradients, float* row_gradients,
                float* pose_gradient) override;
  StepResult step(const SplatList&, const Viewpoint&, const Target&, const LossWeights&,
                  const Optimizer*, float* moments, float* contributions) override;
  void paint(const PaintJob&) override;

  // Of the last forward pass, for the benchmarks.
  double blend_seconds() const { return blend_seconds_; }
  size_t tile_entries() const { return tile_starts_.empty() ? 0 : tile_starts_.back(); }

 private:
  void forward(const SplatList&, const Viewpoint&, bool detail, float* contributions);
  void project(int count);
  void bin();
  void blend(bool detail);
  void sum_contributions(int count, float* contributions);
  LossSums loss(const Target&, const LossWeights&);
  void run_backward(bool detail, const float* contributions, const GradientSink&, float* pose);
  Tile tile(int index) const;
  template <class Work>
  void for_each_band(Work work);

  const Kernels& kernels_;
  ThreadPool pool_;
  Scene scene_{};
  int tile_columns_ = 0, tiles_ = 0, chunks_ = 0;
  double blend_seconds_ = 0;
  std::vector<Row> footprints_, slot_gradients_;
  std::vector<Placement> placements_;
  std::vector<float> slot_weights_;
  std::vector<uint32_t> slot_cells_;
  std::vector<int> visible_;           // for each chunk
  std::vector<uint32_t> chunk_tiles_;  // for each chunk and tile: a count, then a write position
  std::vector<uint32_t> tile_starts_, chunk_slots_;
  std::vector<TileEntry> entries_, sort_space_;
  PlaneBuffer image_, gradient_, scratch_;
};

}  // namespace splat::cpu
