#include "cpu/rows.h"

#include "shared/maths.h"

namespace splat::cpu {

void move_rows(float* rows, size_t count, size_t width, const int64_t* which,
               const float* motions) {
  for (size_t i = 0; i < count; ++i) {
    const float *m = motions + 16 * which[i], *turn = m + 12;
    float *p = rows + i * width + kPosition, *q = rows + i * width + kRotation;
    const Vec3<float> position{p[0], p[1], p[2]}, a{turn[1], turn[2], turn[3]}, b{q[1], q[2], q[3]};
    for (int axis = 0; axis < 3; ++axis, m += 4)
      p[axis] = dot(position, Vec3<float>{m[0], m[1], m[2]}) + m[3];
    const Vec3<float> axis = b * turn[0] + a * q[0] + cross(a, b);
    q[0] = turn[0] * q[0] - dot(a, b);
    q[1] = axis.x, q[2] = axis.y, q[3] = axis.z;
  }
}

void stretch_rows(float* table, size_t width, const int32_t* rows, size_t count,
                  const float* shares, std::array<float, 3> origin) {
  for (size_t i = 0; i < count; ++i) {
    float* position = table + rows[i] * width + kPosition;
    for (int axis = 0; axis < 3; ++axis)
      position[axis] += shares[i] * (position[axis] - origin[axis]);
  }
}

std::array<float, 7> extent_of_rows(const float* rows, size_t count, size_t width) {
  std::array<float, 7> extent{INFINITY,  INFINITY,  INFINITY, -INFINITY,
                              -INFINITY, -INFINITY, -INFINITY};
  for (const float* row = rows; row < rows + count * width; row += width) {
    for (int axis = 0; axis < 3; ++axis) {
      extent[axis] = smaller(row[kPosition + axis], extent[axis]);
      extent[3 + axis] = larger(row[kPosition + axis], extent[3 + axis]);
    }
    extent[6] = larger(row[kLogScale], larger(row[kLogScale + 1], extent[6]));
  }
  return extent;
}

size_t points_in_image(const float* table, size_t width, const int32_t* rows, size_t count,
                       const float (&camera_from_table)[3][4], const Pinhole& given,
                       int64_t* places, int64_t* pixels, float* depths) {
  constexpr size_t kRun = 256;
  const Pinhole camera = given;
  size_t found = 0;
  // In stages, so that the compiler can make vectors of the arithmetic.
  for (size_t first = 0; first < count; first += kRun) {
    const size_t run = smaller(kRun, count - first);
    float x[kRun], y[kRun], z[kRun];
    int32_t at[kRun];
    for (size_t i = 0; i < run; ++i) {
      const float* point = table + width * (rows ? rows[first + i] : first + i);
      x[i] = point[0], y[i] = point[1], z[i] = point[2];
    }
    for (size_t i = 0; i < run; ++i) {
      const Vec3<float> p = transform(camera_from_table, Vec3<float>{x[i], y[i], z[i]});
      const float inverse = 1.f / p.z;
      const float u = p.x * inverse * camera.fx + (camera.cx + 0.5f);
      const float v = p.y * inverse * camera.fy + (camera.cy + 0.5f);
      const bool inside =
          (p.z > 1e-6f) & (u > 0.f) & (u < camera.width) & (v > 0.f) & (v < camera.height);
      at[i] = (truncated(keep(inside, v)) * camera.width + truncated(keep(inside, u))) - !inside;
      z[i] = p.z;
    }
    for (size_t i = 0; i < run; ++i) {
      places[found] = first + i, pixels[found] = at[i], depths[found] = z[i];
      found += at[i] >= 0;
    }
  }
  return found;
}

}  // namespace splat::cpu
