#include "cpu/rasterizer.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace splat::cpu {
namespace {

constexpr int kBorderRows = 4;
constexpr int kDepthField = 8;  // of a footprint
constexpr uint64_t kMaxTileEntries = 1 << 27;

int divide_up(int a, int b) { return (a + b - 1) / b; }

template <class T>
T* reserve(std::vector<T>& buffer, size_t size) {
  if (buffer.size() < size) {
    buffer = {};
    buffer.resize(size + size / 4);
  }
  return buffer.data();
}

template <class Visit>
void each_tile(const Placement& placement, int tile_columns, Visit visit) {
  const TileRange range = tiles_of(placement);
  for (int row = range.top; row <= range.bottom; ++row)
    for (int column = range.left; column <= range.right; ++column)
      visit(row * tile_columns + column);
}

// A stable radix sort. Positive floats are ordered as their bits are.
void sort_by_depth(TileEntry* entries, TileEntry* space, int count) {
  if (count < 2) return;
  uint32_t low = UINT32_MAX, high = 0;
  for (int i = 0; i < count; ++i) {
    low = std::min(low, entries[i].depth_bits);
    high = std::max(high, entries[i].depth_bits);
  }
  TileEntry *from = entries, *to = space;
  for (int shift = 0; shift < 32 && (high - low) >> shift; shift += 8) {
    const auto digit = [&](const TileEntry& e) { return (e.depth_bits - low) >> shift & 255; };
    uint32_t starts[256] = {};
    for (int i = 0; i < count; ++i) ++starts[digit(from[i])];
    uint32_t position = 0;
    for (uint32_t& start : starts) position += std::exchange(start, position);
    for (int i = 0; i < count; ++i) to[starts[digit(from[i])]++] = from[i];
    std::swap(from, to);
  }
  if (from != entries) std::copy_n(from, count, entries);
}

void interleave(const Planes& planes, int first, int y, int width, float* image) {
  const float *a = planes.at(first, 0, y), *b = a + planes.plane_stride;
  const float* c = b + planes.plane_stride;
  float* to = image + ptrdiff_t{3} * y * width;
  for (int x = 0; x < width; ++x) to[3 * x] = a[x], to[3 * x + 1] = b[x], to[3 * x + 2] = c[x];
}

void export_row(const Planes& image, int y, int width, const Images& out) {
  const ptrdiff_t start = ptrdiff_t{y} * width;
  interleave(image, kRed, y, width, out.color);
  interleave(image, kNormalX, y, width, out.normal);
  const float *depth_sum = image.at(kDepthSum, 0, y), *opacity = image.at(kOpacity, 0, y);
  for (int x = 0; x < width; ++x) out.depth[start + x] = depth_sum[x] / std::max(opacity[x], 1e-6f);
  std::copy_n(opacity, width, out.opacity + start);
  if (!out.distortion) return;
  std::copy_n(image.at(kMedianDepth, 0, y), width, out.median_depth + start);
  std::copy_n(image.at(kDistortion, 0, y), width, out.distortion + start);
}

void import_gradient_row(const Images& given, int y, int width, const Scene& scene) {
  for (int x = 0; x < width; ++x) {
    const ptrdiff_t pixel = ptrdiff_t{y} * width + x;
    const auto gradient = [&](int plane) -> float& { return *scene.gradient.at(plane, x, y); };
    for (int axis = 0; axis < 3; ++axis) {
      gradient(kRed + axis) = given.color[3 * pixel + axis];
      gradient(kNormalX + axis) = given.normal[3 * pixel + axis];
    }
    const float opacity = *scene.image.at(kOpacity, x, y);
    const float inverse = opacity > 0.f ? 1.f / opacity : 0.f;
    gradient(kDepthSum) = given.depth[pixel] * inverse;
    gradient(kOpacity) =
        given.opacity[pixel] - gradient(kDepthSum) * *scene.image.at(kDepthSum, x, y) * inverse;
    if (!given.distortion) continue;
    gradient(kMedianDepth) = given.median_depth[pixel];
    gradient(kDistortion) = given.distortion[pixel];
  }
}

}  // namespace

Planes PlaneBuffer::fit(const Pinhole& camera, int planes) {
  const ptrdiff_t row_stride = divide_up(camera.width, kTileWidth) * kTileWidth + kRow;
  const int rows = divide_up(camera.height, kTileHeight) * kTileHeight + 2 * kBorderRows;
  // An odd number of cache lines keeps the planes out of each other's cache sets.
  const ptrdiff_t plane_lines = row_stride / kRow * rows | 1;
  if (camera.width != width_ || camera.height != height_) {
    width_ = height_ = 0;
    memory_.assign(plane_lines * planes, Row{});
    width_ = camera.width;
    height_ = camera.height;
  }
  return {reinterpret_cast<float*>(memory_.data()) + kBorderRows * row_stride, row_stride,
          plane_lines * kRow};
}

template <class Work>
void Rasterizer::for_each_band(Work work) {
  const int height = scene_.view.camera.height;
  pool_.for_each(divide_up(height, kTileHeight), [&](int band) {
    work(band, band * kTileHeight, std::min(height, (band + 1) * kTileHeight));
  });
}

void Rasterizer::paint(const PaintJob& job) {
  constexpr int kRun = 4096;
  pool_.for_each(divide_up(job.pixels, kRun), [&](int run) {
    kernels_.paint(job, run * kRun, std::min(job.pixels, (run + 1) * kRun));
  });
}

Tile Rasterizer::tile(int index) const {
  return {index % tile_columns_, index / tile_columns_, entries_.data() + tile_starts_[index],
          static_cast<int>(tile_starts_[index + 1] - tile_starts_[index])};
}

void Rasterizer::project(int count) {
  chunks_ = divide_up(count, kChunk);
  scene_.footprints = reserve(footprints_, count);
  scene_.placements = reserve(placements_, count);
  visible_.resize(chunks_);
  chunk_slots_.resize(chunks_);
  chunk_tiles_.assign(size_t(chunks_) * tiles_, 0);
  pool_.for_each(chunks_, [&](int chunk) {
    const int first = chunk * kChunk;
    visible_[chunk] = kernels_.project(scene_, first, std::min(kChunk, count - first));
    uint32_t* counts = &chunk_tiles_[size_t(chunk) * tiles_];
    uint32_t slots = 0;
    for (int i = first; i < first + visible_[chunk]; ++i)
      each_tile(placements_[i], tile_columns_, [&](int tile) { ++counts[tile], ++slots; });
    chunk_slots_[chunk] = slots;
  });
}

void Rasterizer::bin() {
  uint64_t total = 0;
  for (uint32_t& slots : chunk_slots_) total += std::exchange(slots, total);
  if (total > kMaxTileEntries)
    throw std::length_error("Too many splats overlap in this view; draw fewer or smaller ones.");
  tile_starts_.resize(tiles_ + 1);
  uint32_t position = 0;
  for (int tile = 0; tile < tiles_; ++tile) {
    tile_starts_[tile] = position;
    for (int chunk = 0; chunk < chunks_; ++chunk)
      position += std::exchange(chunk_tiles_[size_t(chunk) * tiles_ + tile], position);
  }
  tile_starts_[tiles_] = position;
  reserve(entries_, total);
  reserve(sort_space_, total);
  scene_.slot_weights = reserve(slot_weights_, total);
  scene_.slot_cells = reserve(slot_cells_, total);

  pool_.for_each(chunks_, [&](int chunk) {
    uint32_t* positions = &chunk_tiles_[size_t(chunk) * tiles_];
    uint32_t slot = chunk_slots_[chunk];
    for (uint32_t i = chunk * kChunk, end = i + visible_[chunk]; i < end; ++i) {
      TileEntry entry{0, i};
      std::memcpy(&entry.depth_bits, &footprints_[i].values[kDepthField], sizeof(float));
      placements_[i].first_slot = slot;
      each_tile(placements_[i], tile_columns_, [&](int tile) {
        entries_[positions[tile]++] = entry;
        ++slot;
      });
    }
  });
}

void Rasterizer::blend(bool detail) {
  pool_.for_each(divide_up(tiles_, tile_columns_), [&](int row) {
    for (int index = row * tile_columns_; index < (row + 1) * tile_columns_; ++index) {
      const uint32_t start = tile_starts_[index];
      sort_by_depth(entries_.data() + start, sort_space_.data() + start, tile(index).count);
    }
  });
  const auto start = std::chrono::steady_clock::now();
  pool_.for_each(tiles_, [&](int index) { kernels_.blend(scene_, tile(index), detail); });
  blend_seconds_ = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void Rasterizer::sum_contributions(int count, float* contributions) {
  pool_.for_each(chunks_, [&](int chunk) {
    const int first = chunk * kChunk;
    std::fill_n(contributions + first, std::min(kChunk, count - first), 0.f);
    for (int i = first; i < first + visible_[chunk]; ++i) {
      const Placement& placement = placements_[i];
      const float* weights = scene_.slot_weights + placement.first_slot;
      float sum = 0.f;
      for (int slot = tiles_of(placement).count(); slot-- > 0;) sum += weights[slot];
      contributions[placement.item] = sum;
    }
  });
}

void Rasterizer::forward(const SplatList& splats, const Viewpoint& view, bool detail,
                         float* contributions) {
  scene_.view = view;
  scene_.params = splats.params;
  scene_.rows = splats.rows;
  scene_.image = image_.fit(view.camera, kPlanes);
  tile_columns_ = divide_up(view.camera.width, kTileWidth);
  tiles_ = tile_columns_ * divide_up(view.camera.height, kTileHeight);
  project(splats.count);
  bin();
  blend(detail);
  sum_contributions(splats.count, contributions);
}

LossSums Rasterizer::loss(const Target& target, const LossWeights& weights) {
  const Pinhole& camera = scene_.view.camera;
  const LossJob job{camera,       target,          weights,
                    scene_.image, scene_.gradient, scratch_.fit(camera, kLossScratchPlanes)};
  std::vector<LossSums> bands(divide_up(camera.height, kTileHeight));
  for (const auto stage : kernels_.loss)
    for_each_band([&](int band, int first, int end) { stage(job, first, end, bands[band]); });
  LossSums sums{};
  for (const LossSums& band : bands) {
    sums.loss += band.loss;
    sums.squared_color_error += band.squared_color_error;
    sums.valid_pixels += band.valid_pixels;
    sums.gain_gradient += band.gain_gradient;
    sums.offset_gradient += band.offset_gradient;
  }
  return sums;
}

void Rasterizer::run_backward(bool detail, const float* contributions, const GradientSink& sink,
                              float* pose) {
  scene_.slot_gradients = reserve(slot_gradients_, tile_entries());
  pool_.for_each(tiles_, [&](int index) { kernels_.blend_backward(scene_, tile(index), detail); });
  std::vector<std::array<float, 6>> poses(chunks_);
  pool_.for_each(chunks_, [&](int chunk) {
    kernels_.project_backward(scene_, chunk * kChunk, visible_[chunk], contributions, sink,
                              poses[chunk].data());
  });
  std::fill_n(pose, 6, 0.f);
  for (const auto& part : poses)
    for (int i = 0; i < 6; ++i) pose[i] += part[i];
}

void Rasterizer::render(const SplatList& splats, const Viewpoint& view, const Images& out,
                        float* contributions) {
  forward(splats, view, out.distortion, contributions);
  for_each_band([&](int, int first, int end) {
    for (int y = first; y < end; ++y) export_row(scene_.image, y, view.camera.width, out);
  });
}

void Rasterizer::backward(const SplatList& splats, const Viewpoint& view, const Images& gradients,
                          float* row_gradients, float* pose_gradient) {
  std::vector<float> contributions(splats.count);
  forward(splats, view, gradients.distortion, contributions.data());
  scene_.gradient = gradient_.fit(view.camera, kPlanes);
  for_each_band([&](int, int first, int end) {
    for (int y = first; y < end; ++y) import_gradient_row(gradients, y, view.camera.width, scene_);
  });
  std::fill_n(row_gradients, size_t(splats.count) * kRow, 0.f);
  run_backward(gradients.distortion, contributions.data(),
               {row_gradients, nullptr, nullptr, nullptr}, pose_gradient);
}

StepResult Rasterizer::step(const SplatList& splats, const Viewpoint& view, const Target& target,
                            const LossWeights& weights, const Optimizer* optimizer, float* moments,
                            float* contributions) {
  const bool detail = weights.distortion > 0.f;
  forward(splats, view, detail, contributions);
  scene_.gradient = gradient_.fit(view.camera, kPlanes);
  StepResult result{loss(target, weights), {}};
  run_backward(detail, contributions, {nullptr, splats.params, moments, optimizer},
               result.pose_gradient);
  return result;
}

}  // namespace splat::cpu
