// The plane sweep.
#include "bindings/checks.h"
#include "cpu/kernels.h"

namespace splat::bindings {
namespace {

using namespace nb::literals;

void add_sweep_costs(nb::handle camera, HostArray<const float, -1, -1, 4> image,
                     PoseArray other_from_own, HostArray<const float, -1, 3> rays,
                     HostArray<const float, -1, 4> colors, HostArray<const float, -1, -1> tried,
                     float other_color, float same_depth, float unseen_cost, float empty_cost,
                     HostArray<float, -1, -1> costs) {
  cpu::SweepJob job{pinhole_from(camera)};
  require(job.camera.width >= 2 && job.camera.height >= 2, "The image size is out of range.");
  job.image = pixels_of(image, job.camera);
  copy_pose(other_from_own, job.other_from_own);
  const size_t pixels = tried.shape(0), planes = tried.shape(1);
  require(rays.shape(0) == pixels && colors.shape(0) == pixels && costs.shape(0) == pixels &&
              costs.shape(1) == planes && planes % kRow == 0,
          "The sweep's arrays do not go together.");
  job.pixels = pixels, job.planes = planes;
  job.rays = rays.data(), job.colors = colors.data(), job.tried = tried.data();
  job.other_color = other_color, job.same_depth = same_depth;
  job.unseen_cost = unseen_cost, job.empty_cost = empty_cost, job.costs = costs.data();
  const nb::gil_scoped_release unlocked;
  cpu::supported_kernels()[0]->sweep(job);
}

}  // namespace

void bind_sweep(nb::module_& module) {
  module.def("add_sweep_costs", add_sweep_costs, "camera"_a, "image"_a, "other_from_own"_a,
             "rays"_a, "colors"_a, "tried"_a, "other_color"_a, "same_depth"_a, "unseen_cost"_a,
             "empty_cost"_a, "costs"_a.noconvert());
}

}  // namespace splat::bindings
