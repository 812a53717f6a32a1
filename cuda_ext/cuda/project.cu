// Splats into the image, and gradients back out and through Adam. A thread has one splat.
#include "cuda/threads.cuh"
#include "shared/adam.h"
#include "shared/blend.h"

namespace splat::cuda {

SPLAT_DEVICE size_t row_of(const Scene& scene, int item) {
  return scene.rows ? scene.rows[item] : item;
}

SPLAT_DEVICE Box pixels_under(const Bounds<float>& bounds) {
  constexpr Box kNone{1, 1, 0, 0};
  if (!bounds.visible) return kNone;
  const Box box{static_cast<int16_t>(ceilf(bounds.left)), static_cast<int16_t>(ceilf(bounds.top)),
                static_cast<int16_t>(bounds.right), static_cast<int16_t>(bounds.bottom)};
  return box.top <= box.bottom ? box : kNone;
}

// Returns how many tiles the splat touches.
SPLAT_DEVICE uint32_t project_item(const Scene& scene, int item, const Pairs& depths_and_items) {
  const Row row = scene.params[row_of(scene, item)];
  const Disc<float> disc = place(row.values, scene.view);
  const Footprint<float> footprint = project(row.values, disc, scene.view.camera);
  const Box box = pixels_under(bound(disc, footprint, scene.view));
  const uint32_t tiles = tile_count(box);
  scene.boxes[item] = box;
  scene.contributions[item] = 0.f;
  // Positive floats are ordered as their bits are. Where the others land does not matter.
  depths_and_items.keys[item] = to_bits(footprint.depth);
  depths_and_items.values[item] = item;
  if (tiles > 0) {
    Row packed;
    memcpy(&packed, &footprint, sizeof packed);
    scene.footprints[item] = packed;
    if (scene.footprint_gradients) scene.footprint_gradients[item] = Row{};
  }
  return tiles;
}

SPLAT_KERNEL project_splats(Scene scene, Pairs depths_and_items) {
  const int item = thread_in_grid();
  const unsigned long long entries =
      warp_sum(item < scene.items ? project_item(scene, item, depths_and_items) : 0u);
  if (lane() == 0 && entries > 0) atomicAdd(&scene.totals->entries, entries);
}

SPLAT_DEVICE bool has_gradient(const Row row) {
  bool found = false;
#pragma unroll
  for (int i = 0; i < kRow; ++i) found |= row.values[i] != 0.f;
  return found;
}

template <bool kAdam>
SPLAT_DEVICE void item_backward(const Scene& scene, int item, const GradientSink& sink,
                                float* pose_gradient) {
  const float contribution = scene.contributions[item];
  Row row_gradient{};
  if (contribution > (kAdam ? kMinStepContribution : 0.f) &&
      has_gradient(scene.footprint_gradients[item])) {
    const size_t index = row_of(scene, item);
    Row row = scene.params[index];
    const Disc<float> disc = place(row.values, scene.view);
    const Footprint<float> footprint = project(row.values, disc, scene.view.camera);
    const Row packed = scene.footprint_gradients[item];
    Footprint<float> gradient;
    memcpy(&gradient, &packed, sizeof gradient);
    finish_gradient(footprint, gradient);
    project_backward(disc, footprint, gradient, scene.view, row_gradient.values, pose_gradient);
    if constexpr (kAdam) {
      Row first = sink.moments[2 * index], second = sink.moments[2 * index + 1];
      adam_step(row.values, row_gradient.values, first.values, second.values, contribution,
                sink.optimizer);
      sink.moments[2 * index] = first;
      sink.moments[2 * index + 1] = second;
      scene.params[index] = row;
    }
  }
  if (!kAdam && sink.row_gradients) sink.row_gradients[item] = row_gradient;
}

template <bool kAdam>
SPLAT_KERNEL project_splats_backward(Scene scene, GradientSink sink) {
  const int item = thread_in_grid();
  float pose_gradient[6] = {};
  if (item < scene.items) item_backward<kAdam>(scene, item, sink, pose_gradient);
  add_block_sums(pose_gradient, scene.totals->pose_gradient);
}

void queue_projection(const Scene& scene, Pairs depths_and_items, cudaStream_t stream) {
  launch("projecting", project_splats, blocks_for(scene.items), stream, scene, depths_and_items);
}

void queue_projection_backward(const Scene& scene, const GradientSink& sink, cudaStream_t stream) {
  launch("taking gradients to the splats",
         sink.moments ? project_splats_backward<true> : project_splats_backward<false>,
         blocks_for(scene.items), stream, scene, sink);
}

}  // namespace splat::cuda
