#include "cpu/aligner.h"

#include <algorithm>
#include <cmath>

#include "shared/maths.h"

namespace splat::cpu {
namespace {

constexpr int kN = kAlignUnknowns;
using Equations = std::array<std::array<double, kN + 1>, kN>;
using Step = std::array<double, kN>;

// Neighbouring pixels share their errors, so a level counts as this many independent points.
constexpr double kIndependentPoints = 100;
// Holds the exposure where the image has no contrast to tell gain from offset.
constexpr double kExposureInformation = 300;
constexpr double kConvergedPixels = 0.05;
constexpr float kMinBrightnessVariance = 0.002f * 0.002f, kMinDepthVariance = 1e-4f * 1e-4f;

// Gauss-Jordan; the matrix is positive definite, so it needs no pivoting.
Step solve(Equations e) {
  for (int i = 0; i < kN; ++i)
    for (int row = 0; row < kN; ++row) {
      const double factor = row == i ? 0 : e[row][i] / e[i][i];
      for (int column = 0; column <= kN; ++column) e[row][column] -= factor * e[i][column];
    }
  Step step;
  for (int i = 0; i < kN; ++i) step[i] = -e[i][kN] / e[i][i];
  return step;
}

// pose * exp(twist) to first order, with an exact rotation (Cayley's formula).
Matrix4 stepped(const Matrix4& pose, const Step& twist) {
  const double w[3] = {twist[3] / 2, twist[4] / 2, twist[5] / 2};
  const double squared = w[0] * w[0] + w[1] * w[1] + w[2] * w[2];
  const double skew[3][3] = {{0, -w[2], w[1]}, {w[2], 0, -w[0]}, {-w[1], w[0], 0}};
  Matrix4 result = pose;
  for (int i = 0; i < 3; ++i)
    for (int k = 0; k < 3; ++k) {
      result[i][3] += pose[i][k] * twist[k];
      for (int j = 0; j < 3; ++j)
        result[i][j] +=
            pose[i][k] * 2 * (skew[k][j] + w[k] * w[j] - (k == j) * squared) / (1 + squared);
    }
  return result;
}

// The twist from one pose to another nearby.
std::array<double, 6> difference(const Matrix4& from, const Matrix4& to) {
  double m[3][4] = {};
  for (int i = 0; i < 3; ++i)
    for (int k = 0; k < 3; ++k)
      for (int j = 0; j < 4; ++j) m[i][j] += from[k][i] * (to[k][j] - (j == 3) * from[k][3]);
  return {m[0][3],
          m[1][3],
          m[2][3],
          (m[2][1] - m[1][2]) / 2,
          (m[0][2] - m[2][0]) / 2,
          (m[1][0] - m[0][1]) / 2};
}

// Sums weighted products of a residual's derivatives, as each of two images has them.
class Products {
 public:
  // The derivatives are by the point, in the moving camera's frame.
  void add(const Vec3<float>& point, const Vec3<float>& one, const Vec3<float>& other,
           float weight) {
    accumulate(sums_, point, one + other, weight);
    accumulate(differences_, point, one - other, weight);
  }

  Structure result() const {
    Structure result;
    for (int i = 0; i < 6; ++i)
      for (int j = 0; j < 6; ++j) {
        result.apparent[i][j] = (double{sums_[i][j]} + differences_[i][j]) / 4;
        result.shared[i][j] = (double{sums_[i][j]} - differences_[i][j]) / 4;
      }
    return result;
  }

 private:
  using Sums = float[6][8];  // padded to whole vectors

  static void accumulate(Sums& sums, const Vec3<float>& point, const Vec3<float>& force,
                         float weight) {
    const Vec3<float> torque = cross(point, force);
    const float row[8] = {force.x, force.y, force.z, torque.x, torque.y, torque.z};
    for (int i = 0; i < 6; ++i)
      for (int j = 0; j < 8; ++j) sums[i][j] += weight * row[i] * row[j];
  }

  Sums sums_ = {}, differences_ = {};
};

// The pixel of a surface that a point falls on, or null.
const float* pixel_at(const float* surface, const Pinhole& camera, const Vec3<float>& point) {
  const float x = point.x / point.z * camera.fx + camera.cx + 0.5f;
  const float y = point.y / point.z * camera.fy + camera.cy + 0.5f;
  if (!(point.z > 0 && x >= 0 && x < camera.width && y >= 0 && y < camera.height)) return nullptr;
  return surface + (ptrdiff_t(y) * camera.width + ptrdiff_t(x)) * kSurfaceFields;
}

// How a pixel's brightness changes as the point that it shows moves.
Vec3<float> brightness_slope(const float* pixel, const Pinhole& camera, const Vec3<float>& point) {
  const float across = pixel[1] * camera.fx / point.z, down = pixel[2] * camera.fy / point.z;
  return {across, down, -(across * point.x + down * point.y) / point.z};
}

class Solver {
 public:
  Solver(const Alignment& start, const AlignOptions& options) : start_(start), now_(start) {
    job_.brightness_variance = 0.04f * 0.04f;
    job_.depth_variance = 0.01f * 0.01f;
    job_.depth_weight = options.depth_weight;
    allow_shading(options.shading);
  }

  void allow_shading(float deviation) {
    job_.shading_information = 1 / (deviation * deviation + 1e-20f);
  }

  void choose(Level& reference, Level& moving) {
    job_.camera = reference.camera;
    job_.surface = reference.surface();
    job_.points = moving.points();
    job_.count = moving.point_count;
    job_.stride = moving.point_stride;
    shading_.assign(job_.stride / kPatchPoints, 0.f);
    job_.shading = shading_.data();
    job_.gate = std::clamp(10.f / reference.camera.fx, 0.05f, 0.15f);
    scale_ = kIndependentPoints / job_.stride;
    double depth = 0;
    for (int i = 0; i < job_.count; i += kRow) depth += job_.points[2 * job_.stride + i];
    typical_depth_ = std::max(depth * kRow / (job_.count + kRow), 0.01);
  }

  // Returns how far the image moved, in pixels.
  double iterate(bool move_pose) {
    measure();
    Equations e;
    for (int i = 0; i < kN; ++i)
      for (int j = i; j <= kN; ++j) {
        e[i][j] = scale_ * sums_.products[i][j];
        if (j < kN) e[j][i] = e[i][j];
      }
    const auto off = difference(start_.reference_from_moving, now_.reference_from_moving);
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < 6; ++j) {
        e[i][j] += start_.information[i][j];
        e[i][kN] += start_.information[i][j] * off[j];
        if (move_pose) now_.information[i][j] = e[i][j];
      }
      e[i][i] += move_pose ? 1 : 1e18;
    }
    e[6][6] += kExposureInformation, e[6][kN] += kExposureInformation * (now_.gain - 1);
    e[7][7] += kExposureInformation, e[7][kN] += kExposureInformation * now_.offset;

    const Step step = solve(e);
    for (const double part : step)
      if (!std::isfinite(part)) return 0;
    if (move_pose) now_.reference_from_moving = stepped(now_.reference_from_moving, step);
    now_.gain = std::clamp(now_.gain + step[6], 0.25, 4.0);
    now_.offset = std::clamp(now_.offset + step[7], -0.5, 0.5);
    return job_.camera.fx * (std::hypot(step[0], step[1], step[2]) / typical_depth_ +
                             std::hypot(step[3], step[4], step[5]));
  }

  Alignment result() const {
    const float* t = sums_.tallies;
    const double overlapping = std::max(t[kOverlapping], 1.f), lit = std::max(t[kLit], 1.f);
    const auto spread = [&](Tally both, Tally a, Tally b) { return t[both] - t[a] / lit * t[b]; };
    Alignment result = now_;
    result.overlap = t[kOverlapping] / std::max(job_.count, 1);
    result.agreement = t[kAgreeing] / overlapping;
    result.depth_error = t[kDepthError] / overlapping;
    // Two images without contrast count as alike.
    const double noise = lit * 0.01 * 0.01;
    result.correlation = (spread(kSumXY, kSumX, kSumY) + (t[kLit] > 0) * noise) /
                         std::sqrt((std::abs(spread(kSumXX, kSumX, kSumX)) + noise) *
                                   (std::abs(spread(kSumYY, kSumY, kSumY)) + noise));
    return result;
  }

  // With the weights of `align_points`, less the robust ones: a wrong pose must not hide structure.
  Structure structure(Level& moving) {
    for (int i = 0; i < 2; ++i) measure();
    const float* own_surface = moving.surface();
    const auto& pose = job_.reference_from_moving;
    Products products;
    for (int i = 0; i < job_.count; ++i) {
      const Vec3<float> point{job_.points[i], job_.points[job_.stride + i],
                              job_.points[2 * job_.stride + i]};
      const Vec3<float> moved = transform(pose, point);
      const float* here = pixel_at(own_surface, moving.camera, point);
      const float* there = pixel_at(job_.surface, job_.camera, moved);
      if (!here || !there || !(std::abs(moved.z - there[3]) < job_.gate * moved.z)) continue;
      const float steepness =
          (here[1] * here[1] + here[2] * here[2] + there[1] * there[1] + there[2] * there[2]) / 2;
      if (std::isfinite(steepness))
        products.add(point, brightness_slope(here, moving.camera, point),
                     rotate_back(pose, brightness_slope(there, job_.camera, moved)) * job_.gain,
                     1 / (job_.brightness_variance * (1 + steepness / (kSteepEdge * kSteepEdge))));
      const float sharpness = 1 / (point.z * point.z + 0.3f);
      if (std::isfinite(here[6] + there[6]))
        products.add(point, {here[4], here[5], here[6]},
                     rotate_back(pose, Vec3<float>{there[4], there[5], there[6]}),
                     sharpness * sharpness * job_.depth_weight / job_.depth_variance);
    }
    return products.result();
  }

 private:
  // Also takes one fixed-point step towards the residuals' variances.
  void measure() {
    for (int i = 0; i < 12; ++i)
      job_.reference_from_moving[i / 4][i % 4] = now_.reference_from_moving[i / 4][i % 4];
    job_.gain = now_.gain;
    job_.offset = now_.offset;
    supported_kernels()[0]->align(job_, sums_);
    const auto update = [&](float& variance, Tally spread, Tally count, float least) {
      if (sums_.tallies[count] > 0)
        variance = std::max(least, variance * sums_.tallies[spread] / sums_.tallies[count]);
    };
    update(job_.brightness_variance, kPhotoSpread, kLit, kMinBrightnessVariance);
    update(job_.depth_variance, kPlaneSpread, kOnSurface, kMinDepthVariance);
  }

  const Alignment start_;
  Alignment now_;
  AlignJob job_{};
  AlignSums sums_{};
  std::vector<float> shading_;
  double scale_ = 0, typical_depth_ = 1;
};

}  // namespace

Alignment align(std::vector<Level>& reference, std::vector<Level>& moving, const Alignment& start,
                const AlignOptions& options) {
  Solver solver(start, options);
  for (size_t finer = 0; finer < std::min(reference.size(), moving.size()); ++finer) {
    solver.choose(reference.rbegin()[finer], moving.rbegin()[finer]);
    // A finer level starts near the answer, and each of its iterations costs more.
    const int iterations = finer ? (options.iterations + 1) / 2 : options.iterations;
    for (int i = 0; i < iterations; ++i)
      if (solver.iterate(true) < kConvergedPixels && i > 0) break;
  }
  // Blur would pass for a lower gain, so exposure and the verdict come from the coarsest level.
  solver.choose(reference.back(), moving.back());
  solver.allow_shading(0);
  for (int i = 0; i < 3; ++i) solver.iterate(false);
  return solver.result();
}

Structure structure(Level& reference, Level& moving, const Alignment& at,
                    const AlignOptions& options) {
  Solver solver(at, options);
  solver.choose(reference, moving);
  return solver.structure(moving);
}

}  // namespace splat::cpu
