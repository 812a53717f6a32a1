#include "cpu/rasterizer.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstring>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "cpu/depth_sort.h"

namespace splat::cpu {
namespace {

constexpr int kBorderRows = 4;
constexpr uint64_t kMaxTileEntries = 1 << 27;
// Floats on the tape, for each pixel and in all. A map of a room needs 20 to 50 for each pixel.
constexpr size_t kTapeDepth = 128, kLongestTape = 1 << 26;

int divide_up(int a, int b) { return (a + b - 1) / b; }

// `positions` says where the next entry of each tile goes; it has `stride` for a row of tiles.
void list_entries(const Placement* placements, uint32_t first, int count, uint32_t slot,
                  uint32_t* positions, int stride, TileEntry* entries, Slot* slots) {
  for (uint32_t splat = first; splat < first + count; ++splat) {
    const Placement placement = placements[splat];
    const TileRange range = tiles_of(placement);
    // Only the first and last rows and columns cut the box.
    const uint32_t left = uint16_t(placement.left) % kTileWidth,
                   right = uint16_t(placement.right) % kTileWidth << 16;
    const uint32_t bottom = uint16_t(placement.bottom) % kTileHeight << 24;
    uint32_t top = uint16_t(placement.top) % kTileHeight << 8, start = left;
    int column = range.left, row = range.top;
    for (const uint32_t end = slot + range.count(); slot < end; ++slot) {
      const uint32_t wraps = -uint32_t{column == range.right};
      const uint32_t box = start | top | right | (~wraps & (kTileWidth - 1) << 16) | bottom |
                           (row == range.bottom ? 0 : (kTileHeight - 1) << 24);
      TileEntry* entry = entries + positions[row * stride + column]++;
      __builtin_prefetch(entry + 4, 1);
      *entry = {placement.depth_bits & INT32_MAX, 2 * splat + (placement.depth_bits >> 31), slot,
                box};
      slots[slot] = {0.f, placement.item};
      start = left & wraps, top &= ~wraps;
      column = wraps ? range.left : column + 1, row -= wraps;
    }
  }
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

void separate(const float* image, int y, int width, const Planes& planes, int first) {
  const float* __restrict from = image + ptrdiff_t{3} * y * width;
  float* __restrict a = planes.at(first, 0, y), * __restrict b = planes.at(first + 1, 0, y);
  float* __restrict c = planes.at(first + 2, 0, y);
  for (int x = 0; x < width; ++x)
    a[x] = from[3 * x], b[x] = from[3 * x + 1], c[x] = from[3 * x + 2];
}

void import_gradient_row(const Images& given, int y, int width, const Scene& scene) {
  const ptrdiff_t start = ptrdiff_t{y} * width;
  separate(given.color, y, width, scene.gradient, kRed);
  separate(given.normal, y, width, scene.gradient, kNormalX);
  const float *depth_sum = scene.image.at(kDepthSum, 0, y),
              *opacity = scene.image.at(kOpacity, 0, y);
  const float *by_depth = given.depth + start, *by_share = given.opacity + start;
  float* __restrict by_sum = scene.gradient.at(kDepthSum, 0, y);
  float* __restrict by_opacity = scene.gradient.at(kOpacity, 0, y);
  for (int x = 0; x < width; ++x) {
    const float inverse = (opacity[x] > 0.f) / std::max(opacity[x], 1e-30f);
    by_sum[x] = by_depth[x] * inverse;
    by_opacity[x] = by_share[x] - by_sum[x] * depth_sum[x] * inverse;
  }
  if (!given.distortion) return;
  std::copy_n(given.median_depth + start, width, scene.gradient.at(kMedianDepth, 0, y));
  std::copy_n(given.distortion + start, width, scene.gradient.at(kDistortion, 0, y));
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

void Rasterizer::project(int count) {
  chunks_ = divide_up(count, kChunk);
  scene_.footprints = footprints_.fit(count);
  scene_.placements = placements_.fit(count);
  visible_.resize(chunks_);
  chunk_slots_.assign(chunks_ + 1, 0);
  // With a row and a column to spare.
  const int stride = tile_columns_ + 1, grid = stride * (tile_rows_ + 1);
  chunk_tiles_.assign(size_t(chunks_) * grid, 0);
  pool_.for_each(chunks_, [&](int chunk) {
    const int first = chunk * kChunk;
    const int visible = kernels_.project(scene_, first, std::min(kChunk, count - first));
    // Marking the corners of each range and summing up needs no loop of unpredictable length.
    uint32_t *counts = &chunk_tiles_[size_t(chunk) * grid], slots = 0;
    for (int i = first; i < first + visible; ++i) {
      const TileRange range = tiles_of(scene_.placements[i]);
      uint32_t *top = counts + range.top * stride, *below = counts + (range.bottom + 1) * stride;
      ++top[range.left], --top[range.right + 1], --below[range.left], ++below[range.right + 1];
      slots += range.count();
    }
    std::partial_sum(counts, counts + grid, counts);  // each row adds up to 0
    for (int i = stride; i < grid; ++i) counts[i] += counts[i - stride];
    visible_[chunk] = visible, chunk_slots_[chunk] = slots;
  });
}

void Rasterizer::bin() {
  uint64_t total = 0;
  for (uint32_t& slots : chunk_slots_) total += std::exchange(slots, total);
  if (total > kMaxTileEntries)
    throw std::length_error("Too many splats overlap in this view; draw fewer or smaller ones.");
  TileEntry* const entries = entries_.fit(total);
  Slot* const slots = scene_.slots = slots_.fit(total);
  strokes_.fit(total);

  const int stride = tile_columns_ + 1, grid = stride * (tile_rows_ + 1);
  tiles_.clear();
  uint32_t position = 0;
  for (int row = 0; row < tile_rows_; ++row) {
    for (int column = 0; column < tile_columns_; ++column) {
      const uint32_t start = position;
      for (size_t at = row * stride + column; at < chunk_tiles_.size(); at += grid)
        position += std::exchange(chunk_tiles_[at], position);
      tiles_.push_back(
          {column, row, entries + start, int(position - start), strokes_.data() + start});
    }
  }

  pool_.for_each(chunks_, [&](int chunk) {
    list_entries(scene_.placements, chunk * kChunk, visible_[chunk], chunk_slots_[chunk],
                 &chunk_tiles_[size_t(chunk) * grid], stride, entries, slots);
  });
}

void Rasterizer::blend(bool detail, bool taped) {
  const size_t length =
      std::min(kTapeDepth * kTileWidth * kTileHeight * tiles_.size(), kLongestTape);
  const size_t share = taped ? length / kRow / pool_.threads() : 0;
  float* const tapes = reinterpret_cast<float*>(tape_.fit(share * pool_.threads()));
  const auto start = std::chrono::steady_clock::now();
  size_t longest = 0;
  for (const Tile& tile : tiles_) longest = std::max<size_t>(longest, tile.count);
  TileEntry* const space = sort_space_.fit(longest * pool_.threads());
  std::atomic<size_t> next{0};
  pool_.for_each(pool_.threads(), [&](int worker) {
    Tape tape{tapes + worker * share * kRow, tapes + (worker + 1) * share * kRow};
    for (size_t index; (index = next++) < tiles_.size();) {
      Tile& tile = tiles_[index];
      sort_by_depth(tile.entries, space + worker * longest, tile.count);
      kernels_.blend(scene_, tile, tape, detail);
    }
  });
  blend_seconds_ = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void Rasterizer::sum_contributions(int count, float* contributions) {
  pool_.for_each(chunks_, [&](int chunk) {
    const int first = chunk * kChunk;
    float* const sums = contributions;
    std::fill_n(sums + first, std::min(kChunk, count - first), 0.f);
    const Slot* const end = scene_.slots + chunk_slots_[chunk + 1];
    for (const Slot* slot = scene_.slots + chunk_slots_[chunk]; slot < end; ++slot)
      sums[slot->item] += std::abs(slot->weight);
  });
}

void Rasterizer::forward(const SplatList& splats, const Viewpoint& view, bool detail, bool taped,
                         float* contributions) {
  rendered_.reset();
  scene_.view = view;
  scene_.params = splats.params;
  scene_.rows = splats.rows;
  scene_.image = image_.fit(view.camera, kPlanes);
  tile_columns_ = divide_up(view.camera.width, kTileWidth);
  tile_rows_ = divide_up(view.camera.height, kTileHeight);
  project(splats.count);
  bin();
  blend(detail, taped);
  sum_contributions(splats.count, contributions);
}

LossSums Rasterizer::loss(const Target& target, const LossWeights& weights) {
  const Pinhole& camera = scene_.view.camera;
  // A band works out some rows of its neighbours again, so there are as few as will do.
  const int bands = std::min(pool_.threads(), divide_up(camera.height, 2 * kTileHeight));
  const Planes scratch = scratch_.fit({camera.width, bands * kLossScratchRows}, kLossScratchPlanes);
  std::vector<LossSums> rows(camera.height);
  pool_.for_each(bands, [&](int band) {
    LossJob job{camera, target, weights, scene_.image, scene_.gradient, scratch, rows.data()};
    job.scratch.origin = scratch.at(0, 0, band * kLossScratchRows);
    kernels_.loss(job, band * camera.height / bands, (band + 1) * camera.height / bands);
  });
  LossSums sums{};
  for (const auto field : {&LossSums::loss, &LossSums::squared_color_error, &LossSums::valid_pixels,
                           &LossSums::gain_gradient, &LossSums::offset_gradient}) {
    double sum = 0;
    for (const LossSums& row : rows) sum += row.*field;
    sums.*field = static_cast<float>(sum);
  }
  return sums;
}

void Rasterizer::run_backward(bool detail, const float* contributions, const GradientSink& sink,
                              float* pose) {
  scene_.slot_gradients = slot_gradients_.fit(tile_entries());
  constexpr int kRun = 4;  // of neighbours, which the kernel fetches ahead
  const int tiles = tiles_.size();
  pool_.for_each(divide_up(tiles, kRun), [&](int run) {
    for (int index = run * kRun; index < std::min(tiles, (run + 1) * kRun); ++index)
      kernels_.blend_backward(scene_, tiles_[index], detail);
  });
  std::vector<std::array<float, 6>> poses(chunks_);
  uint32_t* const lists = slot_lists_.fit(tile_entries());
  pool_.for_each(chunks_, [&](int chunk) {
    const uint32_t first = chunk_slots_[chunk];
    kernels_.project_backward(scene_, first, chunk_slots_[chunk + 1], lists + first, contributions,
                              sink, poses[chunk].data());
  });
  std::fill_n(pose, 6, 0.f);
  for (const auto& part : poses)
    for (int i = 0; i < 6; ++i) pose[i] += part[i];
}

void Rasterizer::render(const SplatList& splats, const Viewpoint& view, const Images& out,
                        float* contributions) {
  forward(splats, view, out.distortion, splats.ticket, contributions);
  if (splats.ticket) {
    std::copy_n(contributions, splats.count, contributions_.fit(splats.count));
    rendered_ = {splats.ticket, splats.count, out.distortion != nullptr};
  }
  for_each_band([&](int, int first, int end) {
    for (int y = first; y < end; ++y) export_row(scene_.image, y, view.camera.width, out);
  });
}

void Rasterizer::backward(const SplatList& splats, const Viewpoint& view, const Images& gradients,
                          float* row_gradients, float* pose_gradient) {
  const bool detail = gradients.distortion;
  // A wrong ticket must not lead outside the arrays.
  if (rendered_ && rendered_->ticket == splats.ticket && rendered_->count == splats.count &&
      rendered_->detail >= detail && scene_.view.camera.width == view.camera.width &&
      scene_.view.camera.height == view.camera.height) {
    scene_.params = splats.params, scene_.rows = splats.rows;
  } else {
    forward(splats, view, detail, true, contributions_.fit(splats.count));
  }
  scene_.gradient = gradient_.fit(view.camera, kPlanes);
  for_each_band([&](int, int first, int end) {
    for (int y = first; y < end; ++y) import_gradient_row(gradients, y, view.camera.width, scene_);
  });
  std::fill_n(row_gradients, size_t(splats.count) * kRow, 0.f);
  run_backward(detail, contributions_.data(), {row_gradients, nullptr, nullptr, nullptr},
               pose_gradient);
}

StepResult Rasterizer::step(const SplatList& splats, const Viewpoint& view, const Target& target,
                            const LossWeights& weights, const Optimizer* optimizer, float* moments,
                            float* contributions) {
  const bool detail = weights.distortion > 0.f;
  forward(splats, view, detail, true, contributions);
  scene_.gradient = gradient_.fit(view.camera, kPlanes);
  StepResult result{loss(target, weights), {}};
  run_backward(detail, contributions, {nullptr, splats.params, moments, optimizer},
               result.pose_gradient);
  return result;
}

}  // namespace splat::cpu
