// Dense image alignment, and the resampling of depth.
#include <nanobind/stl/array.h>

#include <algorithm>
#include <cstring>
#include <mutex>

#include "bindings/checks.h"
#include "cpu/aligner.h"

namespace splat::bindings {
namespace {

using namespace nb::literals;

struct Pyramid {
  Pyramid(nb::handle camera, HostArray<const uint8_t, -1, -1, 3> color,
          HostArray<const float, -1, -1> depth, HostArray<const bool, -1, -1> valid) {
    const Pinhole pinhole = pinhole_from(camera);
    require(std::min(pinhole.width, pinhole.height) >= cpu::kMinLevelSide,
            "The image is too small to align.");
    const auto* colors = pixels_of(color, pinhole);
    const auto* depths = pixels_of(depth, pinhole);
    const auto* valids = reinterpret_cast<const uint8_t*>(pixels_of(valid, pinhole));
    const nb::gil_scoped_release unlocked;
    levels = cpu::build_pyramid(pinhole, colors, depths, valids);
  }
  std::vector<cpu::Level> levels;
  std::mutex mutex;  // levels fill their caches when first used
};

nb::tuple align(Pyramid& reference, Pyramid& moving, HostArray<double, 4, 4> pose,
                HostArray<double, 6, 6> information, double gain, double offset, float depth_weight,
                float shading, int iterations) {
  require(&reference != &moving, "An image cannot be aligned to itself.");
  require(std::all_of(pose.data(), pose.data() + 16, [](double x) { return std::isfinite(x); }),
          "The pose is not finite.");
  cpu::Alignment result{{}, {}, gain, offset, 0, 0, 0, 0};
  std::memcpy(&result.reference_from_moving, pose.data(), sizeof(cpu::Matrix4));
  std::memcpy(&result.information, information.data(), sizeof(cpu::Matrix6));
  {
    const nb::gil_scoped_release unlocked;
    const std::scoped_lock lock(reference.mutex, moving.mutex);
    result =
        cpu::align(reference.levels, moving.levels, result, {depth_weight, shading, iterations});
  }
  std::memcpy(pose.data(), &result.reference_from_moving, sizeof(cpu::Matrix4));
  std::memcpy(information.data(), &result.information, sizeof(cpu::Matrix6));
  return nb::make_tuple(result.gain, result.offset, result.overlap, result.agreement,
                        result.depth_error, result.correlation);
}

std::array<cpu::Matrix6, 2> structure(Pyramid& reference, Pyramid& moving,
                                      HostArray<const double, 4, 4> pose, double gain,
                                      double offset, float depth_weight, float shading,
                                      size_t finer) {
  require(&reference != &moving, "An image cannot be aligned to itself.");
  require(std::all_of(pose.data(), pose.data() + 16, [](double x) { return std::isfinite(x); }),
          "The pose is not finite.");
  cpu::Alignment at{{}, {}, gain, offset, 0, 0, 0, 0};
  std::memcpy(&at.reference_from_moving, pose.data(), sizeof(cpu::Matrix4));
  const nb::gil_scoped_release unlocked;
  const std::scoped_lock lock(reference.mutex, moving.mutex);
  finer = std::min({finer, reference.levels.size() - 1, moving.levels.size() - 1});
  const auto [apparent, shared] =
      cpu::structure(reference.levels.rbegin()[finer], moving.levels.rbegin()[finer], at,
                     {depth_weight, shading, 0});
  return {apparent, shared};
}

template <class Image>
bool can_be_interpolated(const Image& image) {
  return std::min(image.shape(0), image.shape(1)) >= 2 &&
         std::max(image.shape(0), image.shape(1)) <= kMaxImageSide;
}

void resample_depth(HostArray<const float, -1, -1> depth, nb::handle camera,
                    HostArray<const float, 2, -1, -1> sources, float near, float far,
                    std::array<float, 6> lag, std::array<float, 6> sweep,
                    HostArray<float, -1, -1> resampled, HostArray<const uint8_t, -1, -1, 3> color,
                    HostArray<uint8_t, -1, -1, 3> resampled_color) {
  const Pinhole pinhole = pinhole_from(camera);
  require(can_be_interpolated(depth) && pinhole.width >= kRow, "The image size is out of range.");
  require(sources.shape(1) == size_t(pinhole.height) && sources.shape(2) == size_t(pinhole.width),
          "An image's size is not the camera's.");
  cpu::DepthJob job{depth.data(), int(depth.shape(1)), int(depth.shape(0)), pinhole};
  job.sources = sources.data();
  job.near = near, job.far = far;
  std::copy(lag.begin(), lag.end(), job.lag);
  std::copy(sweep.begin(), sweep.end(), job.sweep);
  job.resampled = pixels_of(resampled, pinhole);
  if (resampled_color.is_valid()) {
    require(can_be_interpolated(color), "The image size is out of range.");
    job.color = color.data(), job.color_width = color.shape(1), job.color_height = color.shape(0);
    job.resampled_color = pixels_of(resampled_color, pinhole);
  }
  std::vector<float> scratch(2 * (pinhole.width + kRow));
  job.scratch = scratch.data();
  const nb::gil_scoped_release unlocked;
  cpu::supported_kernels()[0]->resample_depth(job);
}

}  // namespace

void bind_alignment(nb::module_& module) {
  nb::class_<Pyramid>(module, "Pyramid")
      .def(nb::init<nb::handle, HostArray<const uint8_t, -1, -1, 3>, HostArray<const float, -1, -1>,
                    HostArray<const bool, -1, -1>>());
  module.def("align", align, "reference"_a, "moving"_a, "pose"_a.noconvert(),
             "information"_a.noconvert(), "gain"_a, "offset"_a, "depth_weight"_a, "shading"_a,
             "iterations"_a);
  module.def("structure", structure, "reference"_a, "moving"_a, "pose"_a, "gain"_a, "offset"_a,
             "depth_weight"_a, "shading"_a, "finer"_a);
  module.def("resample_depth", resample_depth, "depth"_a, "camera"_a, "sources"_a, "near"_a,
             "far"_a, "lag"_a, "sweep"_a, "resampled"_a.noconvert(), "color"_a,
             "resampled_color"_a.noconvert().none());
}

}  // namespace splat::bindings
