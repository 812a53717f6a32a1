// Coarse-to-fine Gauss-Newton on photometric and point-to-plane residuals.
#pragma once

#include <array>

#include "cpu/pyramid.h"

namespace splat::cpu {

using Matrix4 = std::array<std::array<double, 4>, 4>;
using Matrix6 = std::array<std::array<double, 6>, 6>;

struct AlignOptions {
  float depth_weight;  // of the point-to-plane residuals, after each kind is scaled by its noise
  float shading;       // how far a patch's brightness may be off as a whole: a standard deviation
  int iterations;      // at most, on the coarsest level
};

struct Alignment {
  Matrix4 reference_from_moving;
  Matrix6 information;  // of the twist in reference_from_moving * exp(twist)
  double gain, offset;  // moving = gain * reference + offset
  double overlap, agreement, depth_error, correlation;
};

// `start.information` is how firmly the pose is held to `start`.
Alignment align(std::vector<Level>& reference, std::vector<Level>& moving, const Alignment& start,
                const AlignOptions&);

// Noise has slopes and normals too, so a bare wall seems to hold a pose in every direction. But two
// images do not share their noise: products of their derivatives keep only what is really there.
struct Structure {
  Matrix6 apparent;  // J'WJ, with both images' own derivatives
  Matrix6 shared;    // the same, with one factor from each image
};
Structure structure(Level& reference, Level& moving, const Alignment& at, const AlignOptions&);

}  // namespace splat::cpu
