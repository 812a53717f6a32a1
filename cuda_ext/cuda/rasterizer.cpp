// The `cuda` back end: owns the buffers, and queues the kernels in order.
#include <algorithm>

#include "cuda/gpu.h"
#include "cuda/kernels.h"
#include "cuda/memory.h"
#include "cuda/sort.h"

namespace splat::cuda {
namespace {

constexpr unsigned long long kMaxTileEntries = 1 << 27;

size_t pixel_count(const Viewpoint& view) { return size_t(view.camera.width) * view.camera.height; }

int bits_to_number(int count) {
  int bits = 0;
  while ((count - 1) >> bits) ++bits;
  return bits;
}

// With the room that sorting needs.
Pairs fit_pairs(Buffer& keys, Buffer& values, size_t count) {
  return {keys.fit<uint32_t>(2 * count), values.fit<uint32_t>(2 * count)};
}

struct Workspace {
  Staging staging;
  Buffer footprints, boxes, contributions, footprint_gradients, entry_ends;
  Buffer depths, items, entry_tiles, entry_items, tile_spans, sort_space;
  Buffer image, gradient, loss_scratch, totals;
};

class Rasterizer final : public GpuBackend {
 public:
  explicit Rasterizer(int device) : device_(device) {}

  void use_stream(void* stream) override { stream_ = static_cast<cudaStream_t>(stream); }

  void render(const SplatList& splats, const Viewpoint& view, const Images& out,
              float* contributions) override {
    call(false, [&] {
      Scene scene = stage_scene(splats, view, Staging::kRead, contributions);
      const Images images = stage_images(out, view, Staging::kWrite);
      forward(scene, out.distortion);
      queue_image_export(scene, images, stream_);
    });
  }

  void backward(const SplatList& splats, const Viewpoint& view, const Images& gradients,
                float* row_gradients, float* pose_gradient) override {
    call(pose_gradient, [&] {
      Scene scene = stage_scene(splats, view, Staging::kRead, nullptr);
      const Images given = stage_images(gradients, view, Staging::kRead);
      GradientSink sink{};
      sink.row_gradients = stage_rows(row_gradients, splats.count, Staging::kWrite);
      fit_gradients(scene);
      forward(scene, gradients.distortion);
      queue_gradient_import(scene, given, stream_);
      queue_blending_backward(scene, gradients.distortion, stream_);
      queue_projection_backward(scene, sink, stream_);
    });
    if (pose_gradient) std::copy_n(totals().pose_gradient, 6, pose_gradient);
  }

  StepResult step(const SplatList& splats, const Viewpoint& view, const Target& target,
                  const LossWeights& weights, const Optimizer* optimizer, float* moments,
                  float* contributions) override {
    call(true, [&] {
      Scene scene =
          stage_scene(splats, view, optimizer ? Staging::kUpdate : Staging::kRead, contributions);
      GradientSink sink{};
      if (optimizer)
        sink = {nullptr, stage_rows(moments, 2 * splats.pool_size, Staging::kUpdate), *optimizer};
      fit_gradients(scene);
      float* scratch = space_.loss_scratch.fit<float>(kLossScratchPlanes * pixel_count(view));
      const LossJob loss{
          view.camera, stage_target(target, view), weights, scene.image, scene.gradient, scratch,
          scene.totals};
      const bool detail = weights.distortion > 0.f;
      forward(scene, detail);
      queue_loss(loss, stream_);
      queue_blending_backward(scene, detail, stream_);
      queue_projection_backward(scene, sink, stream_);
    });
    const double* sums = totals().pixel_sums;
    StepResult result{{float(sums[0] + totals().window_loss), float(sums[1]), float(sums[2]),
                       float(sums[3]), float(sums[4])},
                      {}};
    std::copy_n(totals().pose_gradient, 6, result.pose_gradient);
    return result;
  }

  void paint(const PaintJob& given) override {
    call(false, [&] {
      PaintJob job = given;
      Staging& staging = space_.staging;
      for (int i = 0; i < job.photo_count; ++i) {
        Photo& photo = job.photos[i];
        const size_t size = size_t(photo.camera.width) * photo.camera.height;
        photo.texels = staging.stage(photo.texels, size, Staging::kRead);
        photo.depth = staging.stage(photo.depth, size, Staging::kRead);
      }
      const size_t pixels = job.pixels;
      job.rays = staging.stage(job.rays, 3 * pixels, Staging::kRead);
      job.depth = staging.stage(job.depth, pixels, Staging::kRead);
      job.normal = staging.stage(job.normal, 3 * pixels, Staging::kRead);
      job.color = staging.stage(job.color, 3 * pixels, Staging::kRead);
      job.opacity = staging.stage(job.opacity, pixels, Staging::kRead);
      job.painted = staging.stage(job.painted, 3 * pixels, Staging::kWrite);
      job.cover = staging.stage(job.cover, pixels, Staging::kWrite);
      queue_painting(job, stream_);
    });
  }

 private:
  template <class Work>
  void call(bool needs_totals, Work queue_work) {
    const OnDevice on_device(device_);
    // The last call may still be using the buffers, on another stream.
    finished_.hold_back(stream_);
    space_.staging.begin(device_, stream_);
    try {
      queue_work();
      if (needs_totals) queue_totals_to_host();
      space_.staging.copy_back();
      finished_.record(stream_);
    } catch (...) {
      // What was queued must not outlive the caller's arrays, and others may need the memory.
      report(cudaStreamSynchronize(stream_), "giving up a call");
      space_ = Workspace{};
      throw;
    }
    if (needs_totals || space_.staging.host_involved()) finished_.wait();
  }

  const Totals& totals() const { return *static_cast<const Totals*>(host_totals_.get()); }

  void queue_totals_to_host() {
    check(cudaMemcpyAsync(host_totals_.get(), space_.totals.fit<Totals>(1), sizeof(Totals),
                          cudaMemcpyDefault, stream_),
          "fetching the sums");
  }

  Row* stage_rows(float* rows, size_t count, Staging::Use use) {
    return reinterpret_cast<Row*>(space_.staging.stage(rows, count * kRow, use));
  }

  Images stage_images(const Images& images, const Viewpoint& view, Staging::Use use) {
    const auto stage = [&](float* image, int channels) {
      return space_.staging.stage(image, channels * pixel_count(view), use);
    };
    return {stage(images.color, 3),   stage(images.depth, 1),        stage(images.normal, 3),
            stage(images.opacity, 1), stage(images.median_depth, 1), stage(images.distortion, 1)};
  }

  Target stage_target(Target target, const Viewpoint& view) {
    const size_t pixels = pixel_count(view);
    target.color = space_.staging.stage(target.color, 3 * pixels, Staging::kRead);
    target.depth = space_.staging.stage(target.depth, pixels, Staging::kRead);
    target.valid = space_.staging.stage(target.valid, pixels, Staging::kRead);
    target.normal = space_.staging.stage(target.normal, 3 * pixels, Staging::kRead);
    return target;
  }

  Scene stage_scene(const SplatList& splats, const Viewpoint& view, Staging::Use params_use,
                    float* contributions) {
    Scene scene{};
    scene.view = view;
    scene.tile_columns = (view.camera.width + kTileSide - 1) / kTileSide;
    scene.tile_rows = (view.camera.height + kTileSide - 1) / kTileSide;
    scene.items = splats.count;
    scene.params = stage_rows(splats.params, splats.pool_size, params_use);
    scene.rows = space_.staging.stage(splats.rows, splats.count, Staging::kRead);
    scene.contributions = contributions
                              ? space_.staging.stage(contributions, splats.count, Staging::kWrite)
                              : space_.contributions.fit<float>(splats.count);
    scene.footprints = space_.footprints.fit<Row>(splats.count);
    scene.boxes = space_.boxes.fit<Box>(splats.count);
    scene.image = space_.image.fit<float>(kPlanes * pixel_count(view));
    scene.totals = space_.totals.fit<Totals>(1);
    return scene;
  }

  void fit_gradients(Scene& scene) {
    scene.footprint_gradients = space_.footprint_gradients.fit<Row>(scene.items);
    scene.gradient = space_.gradient.fit<float>(kPlanes * pixel_count(scene.view));
  }

  void forward(Scene& scene, bool detail) {
    Pairs by_depth = fit_pairs(space_.depths, space_.items, scene.items);
    check(cudaMemsetAsync(scene.totals, 0, sizeof(Totals), stream_), "clearing the sums");
    queue_projection(scene, by_depth, stream_);
    queue_totals_to_host();
    counted_.record(stream_);
    queue_sort(by_depth.keys, by_depth.values, scene.items, 32, space_.sort_space, stream_);
    bin(scene, by_depth.values);
    queue_blending(scene, detail, stream_);
  }

  void bin(Scene& scene, const uint32_t* items_by_depth) {
    const int tiles = scene.tile_columns * scene.tile_rows;
    Binning job{};
    job.boxes = scene.boxes;
    job.items = scene.items;
    job.tile_columns = scene.tile_columns;
    job.items_by_depth = items_by_depth;
    job.entry_ends = space_.entry_ends.fit<uint32_t>(scene.items);
    job.tile_spans = space_.tile_spans.fit<Span>(tiles);
    queue_tile_counts(job, stream_);
    queue_running_sum(job.entry_ends, job.items, space_.sort_space, stream_);
    check(cudaMemsetAsync(job.tile_spans, 0, tiles * sizeof(Span), stream_), "clearing the tiles");

    // The host needs this one number to size the next sort. The GPU sorts by depth meanwhile.
    counted_.wait();
    if (totals().entries > kMaxTileEntries)
      throw std::length_error("Too many splats overlap in this view; draw fewer or smaller ones.");
    job.entries = static_cast<int>(totals().entries);
    Pairs& entries = job.tiles_and_items;
    entries = fit_pairs(space_.entry_tiles, space_.entry_items, job.entries);
    queue_entries(job, stream_);
    queue_sort(entries.keys, entries.values, job.entries, bits_to_number(tiles), space_.sort_space,
               stream_);
    queue_tile_spans(job, stream_);
    scene.tile_spans = job.tile_spans;
    scene.entries = entries.values;
  }

  const int device_;
  Stream own_stream_;
  cudaStream_t stream_ = own_stream_.get();
  Event counted_, finished_;
  std::shared_ptr<void> host_totals_ = allocate_pinned(sizeof(Totals));
  Workspace space_;
};

}  // namespace

std::unique_ptr<GpuBackend> make_backend(int device) {
  const OnDevice on_device(device);
  return std::make_unique<Rasterizer>(device);
}

}  // namespace splat::cuda
