// The `cpu` back end: owns the buffers and threads, and runs the kernels in order.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "cpu/kernels.h"
#include "cpu/thread_pool.h"
#include "shared/backend.h"

namespace splat::cpu {

// Is not cleared, so that the system gives it memory only where it is used.
template <class T>
class Buffer {
 public:
  // Loses the contents if it has to grow.
  T* fit(size_t size) {
    if (size > size_) {
      size_ = 0;
      memory_.reset();
      memory_.reset(new T[size + size / 4]);
      size_ = size + size / 4;
    }
    return data();
  }
  T* data() const { return memory_.get(); }

 private:
  std::unique_ptr<T[]> memory_;
  size_t size_ = 0;
};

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

  // Of the last forward pass, for the benchmarks. Blending includes sorting each tile.
  double blend_seconds() const { return blend_seconds_; }
  size_t tile_entries() const { return chunk_slots_.empty() ? 0 : chunk_slots_.back(); }

 private:
  void forward(const SplatList&, const Viewpoint&, bool detail, bool taped, float* contributions);
  void project(int count);
  void bin();
  void blend(bool detail, bool taped);
  void sum_contributions(int count, float* contributions);
  LossSums loss(const Target&, const LossWeights&);
  void run_backward(bool detail, const float* contributions, const GradientSink&, float* pose);
  template <class Work>
  void for_each_band(Work work);

  const Kernels& kernels_;
  ThreadPool pool_;
  Scene scene_{};
  int tile_columns_ = 0, tile_rows_ = 0, chunks_ = 0;
  double blend_seconds_ = 0;
  // What the buffers hold, if the last call was a render with a ticket.
  struct Rendered {
    uint64_t ticket;
    int count;
    bool detail;
  };
  std::optional<Rendered> rendered_;
  Buffer<Row> footprints_, slot_gradients_, tape_;
  Buffer<Placement> placements_;
  Buffer<Slot> slots_;
  Buffer<Stroke> strokes_;
  Buffer<TileEntry> entries_, sort_space_;
  Buffer<uint32_t> slot_lists_;
  Buffer<float> contributions_;
  std::vector<int> visible_;           // for each chunk
  std::vector<uint32_t> chunk_tiles_;  // for each chunk and tile: a count, then a write position
  std::vector<uint32_t> chunk_slots_;  // the first of each chunk, and the end
  std::vector<Tile> tiles_;
  PlaneBuffer image_, gradient_, scratch_;
};

}  // namespace splat::cpu
