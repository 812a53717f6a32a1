// Turns Python's values into checked native ones. A failed check raises ValueError.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cmath>
#include <stdexcept>

#include "shared/types.h"

namespace splat::bindings {

namespace nb = nanobind;

template <class T, nb::ssize_t... kShape>
using HostArray = nb::ndarray<T, nb::shape<kShape...>, nb::c_contig, nb::device::cpu>;
using PoseArray = HostArray<const double, 4, 4>;

constexpr int kMaxImageSide = 16384;

inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

inline float number(nb::handle owner, const char* name) {
  const float value = nb::cast<float>(owner.attr(name));
  require(std::isfinite(value), "A number given to the native code is not finite.");
  return value;
}

inline Pinhole pinhole_from(nb::handle camera) {
  const Pinhole pinhole{nb::cast<int>(camera.attr("width")),
                        nb::cast<int>(camera.attr("height")),
                        number(camera, "fx"),
                        number(camera, "fy"),
                        number(camera, "cx"),
                        number(camera, "cy")};
  require(pinhole.width > 0 && pinhole.height > 0 && pinhole.width <= kMaxImageSide &&
              pinhole.height <= kMaxImageSide,
          "The image size is out of range.");
  require(pinhole.fx > 0 && pinhole.fy > 0, "The focal length must be positive.");
  return pinhole;
}

inline void copy_pose(const PoseArray& pose, float (&to)[3][4]) {
  for (int i = 0; i < 12; ++i) {
    to[i / 4][i % 4] = static_cast<float>(pose.data()[i]);
    require(std::isfinite(to[i / 4][i % 4]), "The pose is not finite.");
  }
}

// The data of an image of the camera's size, or null for None.
template <class Image>
auto* pixels_of(const Image& image, const Pinhole& camera) {
  require(!image.is_valid() ||
              (image.shape(0) == size_t(camera.height) && image.shape(1) == size_t(camera.width)),
          "An image's size is not the camera's.");
  return image.data();
}

void bind_alignment(nb::module_&);
void bind_harmonics(nb::module_&);
void bind_rasterizer(nb::module_&);
void bind_rows(nb::module_&);
void bind_sweep(nb::module_&);

}  // namespace splat::bindings
