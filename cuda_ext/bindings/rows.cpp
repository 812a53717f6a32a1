// Moving, bounding and projecting splats.
#include "cpu/rows.h"

#include <nanobind/stl/array.h>

#include <memory>

#include "bindings/checks.h"

namespace splat::bindings {
namespace {

using namespace nb::literals;

void move_rows(HostArray<float, -1, -1> rows, HostArray<const int64_t, -1> which,
               HostArray<const float, -1, 16> motions) {
  require(rows.shape(1) >= kParameters, "A splat's row is too short.");
  require(which.size() == rows.shape(0), "Each splat needs one motion.");
  for (size_t i = 0; i < which.size(); ++i)
    require(size_t(which.data()[i]) < motions.shape(0),
            "A splat names a motion that is not there.");
  cpu::move_rows(rows.data(), rows.shape(0), rows.shape(1), which.data(), motions.data());
}

void require_within(const HostArray<const int32_t, -1>& rows, size_t size) {
  const int32_t *row = rows.data(), *const end = row + (rows.is_valid() ? rows.size() : 0);
  uint32_t highest = 0;
  for (; row < end; ++row) highest = uint32_t(*row) > highest ? *row : highest;
  require(rows.data() == end || highest < size, "A row is not in the table.");
}

void stretch_rows(HostArray<float, -1, -1> table, HostArray<const int32_t, -1> rows,
                  HostArray<const float, -1> shares, std::array<float, 3> origin) {
  require(table.shape(1) >= kParameters, "A splat's row is too short.");
  require(shares.size() == rows.size(), "Each splat needs one share.");
  const nb::gil_scoped_release unlocked;
  require_within(rows, table.shape(0));
  cpu::stretch_rows(table.data(), table.shape(1), rows.data(), rows.size(), shares.data(), origin);
}

std::array<float, 7> extent_of_rows(HostArray<const float, -1, -1> rows) {
  require(rows.shape(1) >= kParameters, "A splat's row is too short.");
  return cpu::extent_of_rows(rows.data(), rows.shape(0), rows.shape(1));
}

template <class T>
nb::ndarray<nb::numpy, T> owned(std::unique_ptr<T[]>& values, size_t count) {
  const nb::capsule owner(values.get(), [](void* all) noexcept { delete[] static_cast<T*>(all); });
  return {values.release(), {count}, owner};
}

nb::tuple points_in_image(HostArray<const float, -1, -1> table, HostArray<const int32_t, -1> rows,
                          PoseArray camera_from_table, nb::handle camera) {
  require(table.shape(1) >= 3, "A point needs three coordinates.");
  const Pinhole pinhole = pinhole_from(camera);
  float pose[3][4];
  copy_pose(camera_from_table, pose);
  size_t count = rows.is_valid() ? rows.size() : table.shape(0);
  std::unique_ptr<int64_t[]> places(new int64_t[count]), pixels(new int64_t[count]);
  std::unique_ptr<float[]> depths(new float[count]);
  {
    const nb::gil_scoped_release unlocked;
    require_within(rows, table.shape(0));
    count = cpu::points_in_image(table.data(), table.shape(1), rows.data(), count, pose, pinhole,
                                 places.get(), pixels.get(), depths.get());
  }
  return nb::make_tuple(owned(places, count), owned(pixels, count), owned(depths, count));
}

}  // namespace

void bind_rows(nb::module_& module) {
  module.def("move_rows", move_rows, "rows"_a.noconvert(), "which"_a, "motions"_a);
  module.def("stretch_rows", stretch_rows, "table"_a.noconvert(), "rows"_a, "shares"_a, "origin"_a);
  module.def("extent_of_rows", extent_of_rows);
  module.def("points_in_image", points_in_image, "table"_a, "rows"_a.none(), "camera_from_table"_a,
             "camera"_a);
}

}  // namespace splat::bindings
