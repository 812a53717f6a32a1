// View-dependent colour: spherical harmonics of degree 1 to 3, in each splat's own frame.
#pragma once

#include "shared/maths.h"

namespace splat {

constexpr int kMostTerms = 15;

// All arrays are dense, with one entry for each splat.
struct HarmonicsJob {
  const float* splats;  // kRow
  float* coefficients;  // terms x RGB
  float* colors;        // RGB: what the harmonics add to the splat's own colour
  int count, terms;
  float eye[3];
  // Runs the other way: adds the gradient that `colors` sends back to the coefficients.
  bool backward;
};

// From the eye to the splat, along its tangents and its normal.
SPLAT_FN Vec3<float> line_of_sight(const float* row, const float* eye) {
  const float *p = row + kPosition, *q = row + kRotation;
  const Vec3<float> ray{p[0] - eye[0], p[1] - eye[1], p[2] - eye[2]}, axis{-q[1], -q[2], -q[3]};
  const Vec3<float> turned = ray * (q[0] * q[0] - dot(axis, axis)) +
                             (axis * dot(axis, ray) + cross(axis, ray) * q[0]) * 2.f;
  return turned * (1.f / root(dot(turned, turned) + 1e-30f));
}

// In the order and with the signs of 3D Gaussian splatting, without the constant term.
SPLAT_FN void harmonic_basis(const Vec3<float>& direction, float* basis) {
  const float x = direction.x, y = direction.y, z = direction.z;
  const float xx = x * x, yy = y * y, zz = z * z;
  basis[0] = -0.48860251f * y;
  basis[1] = 0.48860251f * z;
  basis[2] = -0.48860251f * x;
  basis[3] = 1.09254843f * x * y;
  basis[4] = -1.09254843f * y * z;
  basis[5] = 0.31539157f * (3.f * zz - 1.f);
  basis[6] = -1.09254843f * x * z;
  basis[7] = 0.54627422f * (xx - yy);
  basis[8] = -0.59004359f * y * (3.f * xx - yy);
  basis[9] = 2.89061144f * x * y * z;
  basis[10] = -0.45704580f * y * (5.f * zz - 1.f);
  basis[11] = 0.37317633f * z * (5.f * zz - 3.f);
  basis[12] = -0.45704580f * x * (5.f * zz - 1.f);
  basis[13] = 1.44530572f * z * (xx - yy);
  basis[14] = -0.59004359f * x * (xx - 3.f * yy);
}

SPLAT_FN void run_harmonics(const HarmonicsJob& job, size_t splat) {
  float basis[kMostTerms];
  harmonic_basis(line_of_sight(job.splats + splat * kRow, job.eye), basis);
  float *own = job.coefficients + splat * 3 * job.terms, *color = job.colors + 3 * splat;
  float sum[3] = {};
  // A fixed count keeps `basis` in a GPU's registers.
  for (int term = 0; term < kMostTerms; ++term)
    for (int channel = 0; channel < 3 && term < job.terms; ++channel) {
      if (job.backward)
        own[3 * term + channel] += basis[term] * color[channel];
      else
        sum[channel] += basis[term] * own[3 * term + channel];
    }
  for (int channel = 0; channel < 3 && !job.backward; ++channel) color[channel] = sum[channel];
}

}  // namespace splat
