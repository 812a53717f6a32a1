#include "cpu/pyramid.h"

#include <algorithm>
#include <cmath>

#include "shared/maths.h"

namespace splat::cpu {
namespace {

constexpr int kCoarsestPixels = 6000;
// A larger level gives only the steepest pixel of each 2x2 cell, and one twice as large only of
// every other cell: the rest add little.
constexpr int kDensePixels = 3000;
// Neighbours whose depths differ by more than this share lie on different surfaces.
constexpr float kDepthEdge = 0.08f;
constexpr int kNormalReach = 2;  // pixels

Level halved(const Level& fine) {
  const Pinhole& c = fine.camera;
  Level level;
  level.camera = {c.width / 2, c.height / 2,      c.fx / 2,
                  c.fy / 2,    (c.cx - 0.5f) / 2, (c.cy - 0.5f) / 2};
  const int width = level.camera.width, height = level.camera.height;
  level.brightness.resize(size_t(width) * height);
  level.depth.resize(size_t(width) * height);
  for (ptrdiff_t y = 0; y < height; ++y) {
    const float *a = &fine.brightness[2 * y * c.width], *b = a + c.width;
    const float *p = &fine.depth[2 * y * c.width], *q = p + c.width;
    float *brightness = &level.brightness[y * width], *depth = &level.depth[y * width];
    for (int x = 0; x < width; ++x)
      brightness[x] = 0.25f * (a[2 * x] + a[2 * x + 1] + b[2 * x] + b[2 * x + 1]);
    for (int x = 0; x < width; ++x) {
      const float four[4] = {p[2 * x], p[2 * x + 1], q[2 * x], q[2 * x + 1]};
      float nearest = INFINITY, sum = 0.f, count = 0.f;
      for (const float z : four) nearest = smaller(z, nearest);
      for (const float z : four) {
        const bool same = z < nearest * (1.f + kDepthEdge);
        sum += keep(same, z);
        count += keep(same, 1.f);
      }
      depth[x] = sum / count;
    }
  }
  return level;
}

}  // namespace

const float* Level::surface() {
  if (surface_) return surface_.get();
  const ptrdiff_t width = camera.width, reach = kNormalReach;
  surface_.reset(new float[brightness.size() * kSurfaceFields]);
  // The border, from the end of one row's inside to the start of the next's.
  for (ptrdiff_t y = reach, from = 0; y <= camera.height - reach; from = ++y * width - reach) {
    const ptrdiff_t to = y < camera.height - reach ? y * width + reach : brightness.size();
    std::fill(surface_.get() + from * kSurfaceFields, surface_.get() + to * kSurfaceFields, NAN);
  }
  const float step_x = reach / camera.fx, step_y = reach / camera.fy;
  for (ptrdiff_t y = reach; y < camera.height - reach; ++y) {
    const float* __restrict b = &brightness[y * width], * __restrict z = &depth[y * width];
    float* __restrict out = &surface_[y * width * kSurfaceFields];
    const float ray_y = (y - camera.cy) / camera.fy;
    for (int x = reach; x < camera.width - reach; ++x) {
      // A plane's inverse depth is linear in the ray, and its coefficients are the normal.
      const float left = 1.f / z[x - reach], right = 1.f / z[x + reach], centre = 1.f / z[x];
      const float above = 1.f / z[x - reach * width], below = 1.f / z[x + reach * width];
      Vec3<float> normal{(right - left) / (2 * step_x), (below - above) / (2 * step_y), 0.f};
      normal.z = centre - normal.x * ((x - camera.cx) / camera.fx) - normal.y * ray_y;
      const float bend =
          magnitude(left + right - 2 * centre) + magnitude(above + below - 2 * centre);
      const float scale = 1.f / root(dot(normal, normal));
      normal = normal * select(bend < 0.5f * kDepthEdge * centre, scale, NAN);
      float* pixel = out + x * kSurfaceFields;
      pixel[0] = b[x];
      pixel[1] = 0.5f * (b[x + 1] - b[x - 1]);
      pixel[2] = 0.5f * (b[x + width] - b[x - width]);
      pixel[3] = z[x];
      pixel[4] = normal.x;
      pixel[5] = normal.y;
      pixel[6] = normal.z;
      pixel[7] = 0.f;
    }
  }
  return surface_.get();
}

const float* Level::points() {
  if (!points_.empty()) return points_.data();
  const int width = camera.width, cell = brightness.size() > kDensePixels ? 2 : 1;
  const int gaps = brightness.size() > 2 * kDensePixels ? 2 : 1;
  point_stride =
      ((width / (cell * gaps) + 1) * (camera.height / cell) / kPatchPoints + 2) * kPatchPoints;
  points_.assign(size_t{4} * point_stride, 0.f);
  std::vector<float> scores(size_t(cell) * width, -1.f);
  const int columns = width / cell, band_rows = 4 + 2 * gaps;
  std::vector<int> chosen(size_t(columns) * (camera.height / cell + band_rows), -1);  // by cell
  for (ptrdiff_t top = 1; top + cell < camera.height; top += cell) {
    for (int row = 0; row < cell; ++row) {
      const float *b = &brightness[(top + row) * width], *z = &depth[(top + row) * width];
      for (int x = 1; x < width - 1; ++x) {
        const float steepness =
            magnitude(b[x + 1] - b[x - 1]) + magnitude(b[x + width] - b[x - width]);
        scores[row * width + x] = at_least(steepness + 0.f * z[x], -1.f);
      }
    }
    for (int left = 1 + top / cell % gaps * cell; left + cell < width; left += gaps * cell) {
      const int last = left + cell - 1, lower = (cell - 1) * width;
      const int upper_best = scores[last] > scores[left] ? last : left;
      const int lower_best = scores[lower + last] > scores[lower + left] ? last : left;
      const int row = scores[lower + lower_best] > scores[upper_best];
      const int x = row ? lower_best : upper_best;
      if (scores[row * width + x] >= 0.f)
        chosen[(top - 1) / cell * columns + (left - 1) / cell] = (top + row) * width + x;
    }
  }
  // To and fro along bands of rows, so that each run of `kPatchPoints` is about square.
  for (int band = 0; band * band_rows < camera.height / cell; ++band)
    for (int step = 0; step < columns; ++step)
      for (int row = band * band_rows; row < (band + 1) * band_rows; ++row) {
        const int pixel = chosen[row * columns + (band % 2 ? columns - 1 - step : step)];
        if (pixel < 0) continue;
        float* point = &points_[point_count++];
        point[0] = (pixel % width - camera.cx) / camera.fx * depth[pixel];
        point[point_stride] = (pixel / width - camera.cy) / camera.fy * depth[pixel];
        point[2 * ptrdiff_t{point_stride}] = depth[pixel];
        point[3 * ptrdiff_t{point_stride}] = brightness[pixel];
      }
  return points_.data();
}

std::vector<Level> build_pyramid(const Pinhole& camera, const uint8_t* color, const float* depth,
                                 const uint8_t* valid) {
  std::vector<Level> levels(1);
  const size_t pixels = size_t(camera.width) * camera.height;
  levels[0].camera = camera;
  levels[0].brightness.resize(pixels);
  levels[0].depth.resize(pixels);
  float* __restrict b = levels[0].brightness.data(), * __restrict z = levels[0].depth.data();
  for (size_t i = 0; i < pixels; ++i) {
    const float sum = color[3 * i] + color[3 * i + 1] + color[3 * i + 2];
    b[i] = valid[i] ? sum * (1.f / 765.f) : NAN;
  }
  for (size_t i = 0; i < pixels; ++i)
    z[i] = (valid[i] != 0) & (depth[i] > 0.f) & (depth[i] < 1e6f) ? depth[i] : NAN;
  while (levels.back().depth.size() > kCoarsestPixels &&
         std::min(levels.back().camera.width, levels.back().camera.height) >= 2 * kMinLevelSide)
    levels.push_back(halved(levels.back()));
  return levels;
}

}  // namespace splat::cpu
