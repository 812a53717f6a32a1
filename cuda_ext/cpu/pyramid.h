// An RGB-D image at several sizes, in the two forms that alignment reads.
#pragma once

#include <memory>
#include <vector>

#include "cpu/kernels.h"

namespace splat::cpu {

// Brightness and depth are NaN where there is none.
struct Level {
  Pinhole camera;
  std::vector<float> brightness, depth;

  // Each of these is made when first asked for, since an image usually plays one part only.
  const float* surface();
  const float* points();
  int point_count = 0, point_stride = 0;

 private:
  std::unique_ptr<float[]> surface_;
  std::vector<float> points_;
};

constexpr int kMinLevelSide = 8;

// Finest first.
std::vector<Level> build_pyramid(const Pinhole&, const uint8_t* color, const float* depth,
                                 const uint8_t* valid);

}  // namespace splat::cpu
