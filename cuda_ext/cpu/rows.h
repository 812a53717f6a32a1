// Small jobs on splats' rows, for which NumPy needs too many passes.
#pragma once

#include <array>
#include <cstddef>

#include "shared/types.h"

namespace splat::cpu {

// Moves row i by motion which[i]. A motion is a 3x4 matrix, then its quaternion.
void move_rows(float* rows, size_t count, size_t width, const int64_t* which, const float* motions);

// Takes the position of each listed row farther from `origin`, by a share of its distance.
void stretch_rows(float* table, size_t width, const int32_t* rows, size_t count,
                  const float* shares, std::array<float, 3> origin);

// The lowest and the highest position, then the largest log scale. NaN is passed over.
std::array<float, 7> extent_of_rows(const float* rows, size_t count, size_t width);

// Lists the points that a camera sees: their places in `rows`, their nearest pixels, and their
// depths. A point is the start of a row of `table`; null `rows` are all rows. Returns how many.
size_t points_in_image(const float* table, size_t width, const int32_t* rows, size_t count,
                       const float (&camera_from_table)[3][4], const Pinhole& camera,
                       int64_t* places, int64_t* pixels, float* depths);

}  // namespace splat::cpu
