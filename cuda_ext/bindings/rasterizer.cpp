#include "cpu/rasterizer.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "bindings/checks.h"

namespace splat::bindings {
namespace {

using namespace nb::literals;

using Params = HostArray<float, -1, kRow>;
using Rows = HostArray<const int32_t, -1>;
using Values = HostArray<float, -1>;
using Image = HostArray<float, -1, -1>;
using Image3 = HostArray<float, -1, -1, 3>;
using ReadImage = HostArray<const float, -1, -1>;
using ReadImage3 = HostArray<const float, -1, -1, 3>;

SplatList splats_from(const Params& params, const Rows& rows, uint64_t ticket = 0) {
  require(rows.shape(0) < size_t{1} << 30, "Too many splats for one view.");
  uint32_t highest = 0;  // unsigned, so that a negative row counts as a huge one
  for (size_t i = 0; i < rows.shape(0); ++i) highest = std::max<uint32_t>(highest, rows.data()[i]);
  require(rows.shape(0) == 0 || highest < std::min<size_t>(params.shape(0), INT32_MAX),
          "A row is outside the splats.");
  return {params.data(), static_cast<int64_t>(params.shape(0)), rows.data(),
          static_cast<int>(rows.shape(0)), ticket};
}

void make_viewpoint(Viewpoint* view, nb::handle camera, const PoseArray& camera_from_map,
                    nb::handle options) {
  view->camera = pinhole_from(camera);
  copy_pose(camera_from_map, view->camera_from_map);
  view->near = number(options, "near");
  view->min_alpha = number(options, "min_alpha");
  view->min_transmittance = number(options, "min_transmittance");
  view->trained_transmittance =
      std::max(view->min_transmittance, number(options, "trained_transmittance"));
  view->face_camera = nb::cast<bool>(options.attr("face_camera"));
  require(view->near > 0 && view->min_alpha >= 1e-6f && view->min_transmittance >= 0,
          "The near plane and the cut-offs must be positive.");
}

// Keeps the arrays alive while the native code uses them.
struct ImageSet {
  Image3 color;
  Image depth;
  Image3 normal;
  Image opacity, median_depth, distortion;

  Images checked(const Pinhole& camera) const {
    require(median_depth.is_valid() == distortion.is_valid(),
            "Median depth and distortion go together.");
    return {pixels_of(color, camera),        pixels_of(depth, camera),
            pixels_of(normal, camera),       pixels_of(opacity, camera),
            pixels_of(median_depth, camera), pixels_of(distortion, camera)};
  }
};

struct TargetSet {
  HostArray<const uint8_t, -1, -1, 3> color;
  HostArray<const float, -1, -1> depth;
  HostArray<const bool, -1, -1> valid;
  HostArray<const float, -1, -1, 3> normal;
  float gain, offset;

  Target checked(const Pinhole& camera) const {
    require(std::isfinite(gain) && std::isfinite(offset), "The exposure is not finite.");
    return {pixels_of(color, camera),
            pixels_of(depth, camera),
            reinterpret_cast<const uint8_t*>(pixels_of(valid, camera)),
            pixels_of(normal, camera),
            gain,
            offset};
  }
};

LossWeights weights_from(nb::handle w) {
  const LossWeights weights{
      number(w, "color"),      number(w, "ssim"),        number(w, "depth"),
      number(w, "coverage"),   number(w, "consistency"), number(w, "normal"),
      number(w, "distortion"), number(w, "color_knee"),  number(w, "depth_knee")};
  require(weights.color_knee > 0 && weights.depth_knee > 0, "The knees must be positive.");
  return weights;
}

Optimizer optimizer_from(nb::handle o) {
  return {number(o, "position"), number(o, "rotation"),
          number(o, "scale"),    number(o, "opacity"),
          number(o, "color"),    number(o, "decay"),
          number(o, "isotropy"), nb::cast<bool>(o.attr("isotropic"))};
}

void render(Backend& backend, const Params& params, const Rows& rows, const Viewpoint& view,
            const ImageSet& out, const Values& contributions, uint64_t ticket) {
  require(contributions.shape(0) == rows.shape(0), "There must be one contribution for each row.");
  const nb::gil_scoped_release unlocked;
  backend.render(splats_from(params, rows, ticket), view, out.checked(view.camera),
                 contributions.data());
}

std::array<float, 6> backward(Backend& backend, const Params& params, const Rows& rows,
                              const Viewpoint& view, const ImageSet& gradients,
                              const Params& row_gradients, uint64_t ticket) {
  require(row_gradients.shape(0) == rows.shape(0), "There must be one gradient for each row.");
  const nb::gil_scoped_release unlocked;
  std::array<float, 6> pose_gradient;
  backend.backward(splats_from(params, rows, ticket), view, gradients.checked(view.camera),
                   row_gradients.data(), pose_gradient.data());
  return pose_gradient;
}

nb::tuple step(Backend& backend, const Params& params, const Rows& rows, const Viewpoint& view,
               const TargetSet& target, nb::handle loss_weights, nb::handle optimizer,
               const HostArray<float, -1, 2 * kRow>& moments, const Values& contributions) {
  require(contributions.shape(0) == rows.shape(0), "There must be one contribution for each row.");
  const bool optimize = !optimizer.is_none();
  require(!optimize || (moments.is_valid() && moments.shape(0) == params.shape(0)),
          "An optimiser needs moments for every splat.");
  const LossWeights weights = weights_from(loss_weights);
  const Optimizer rates = optimize ? optimizer_from(optimizer) : Optimizer{};
  StepResult result;
  {
    const nb::gil_scoped_release unlocked;
    result = backend.step(splats_from(params, rows), view, target.checked(view.camera), weights,
                          optimize ? &rates : nullptr, moments.data(), contributions.data());
  }
  std::array<float, 6> pose_gradient;
  std::copy_n(result.pose_gradient, 6, pose_gradient.begin());
  const LossSums& sums = result.sums;
  return nb::make_tuple(sums.loss, sums.squared_color_error, sums.valid_pixels, sums.gain_gradient,
                        sums.offset_gradient, pose_gradient);
}

// The Python object owns the arrays, so they must not be converted.
Photo photo_from(nb::handle layer) {
  const nb::object source = layer.attr("photo");
  Photo photo{pinhole_from(source.attr("camera"))};
  require(std::min(photo.camera.width, photo.camera.height) >= 2, "A photo is too small.");
  copy_pose(nb::cast<PoseArray>(layer.attr("photo_from_view")), photo.photo_from_view);
  const auto texels = nb::cast<HostArray<const uint8_t, -1, -1, 4>>(source.attr("rgba"), false);
  photo.texels = reinterpret_cast<const float*>(pixels_of(texels, photo.camera));
  const auto depth = nb::cast<HostArray<const float, -1, -1>>(source.attr("depth"), false);
  photo.depth = pixels_of(depth, photo.camera);
  std::copy_n(nb::cast<std::array<float, 3>>(layer.attr("gain")).data(), 3, photo.gain);
  std::copy_n(nb::cast<std::array<float, 3>>(layer.attr("offset")).data(), 3, photo.offset);
  photo.weight = number(layer, "weight"), photo.fade = number(layer, "fade");
  photo.clipped_weight = number(layer, "clipped_weight");
  return photo;
}

Finish finish_from(nb::handle given) {
  const auto [r, g, b] = nb::cast<std::array<float, 3>>(given.attr("splat_gain"));
  const float limit = nb::cast<bool>(given.attr("clip")) ? 0.f : INFINITY;
  return {{r, g, b},
          number(given, "splat_share"),
          number(given, "gain"),
          number(given, "offset"),
          0.f - limit,
          1.f + limit};
}

void paint(Backend& backend, nb::list layers, std::array<float, 3> vignetting, nb::handle finish,
           ReadImage3 rays, ReadImage depth, ReadImage3 normal, ReadImage3 color, ReadImage opacity,
           const Image3& painted, const Image& cover) {
  require(layers.size() <= kMostPhotos, "Too many photos for one view.");
  require(depth.size() > 0 && std::max(depth.shape(0), depth.shape(1)) <= kMaxImageSide,
          "The image size is out of range.");
  const Pinhole size{int(depth.shape(1)), int(depth.shape(0))};
  PaintJob job{};
  for (nb::handle layer : layers) job.photos[job.photo_count++] = photo_from(layer);
  std::copy_n(vignetting.data(), 3, job.vignetting);
  job.pixels = size.width * size.height, job.depth = depth.data();
  job.rays = pixels_of(rays, size), job.normal = pixels_of(normal, size);
  job.color = pixels_of(color, size), job.opacity = pixels_of(opacity, size);
  job.painted = pixels_of(painted, size), job.cover = pixels_of(cover, size);
  job.finish = finish_from(finish);
  const nb::gil_scoped_release unlocked;
  backend.paint(job);
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (auto kernels = cpu::supported_kernels(); *kernels; ++kernels)
    names.emplace_back((*kernels)->name);
  return names;
}

void make_cpu_rasterizer(cpu::Rasterizer* self, const std::string& instruction_set, int threads) {
  require(threads >= 1 && threads <= 256, "There must be 1 to 256 threads.");
  auto kernels = cpu::supported_kernels();
  while (*kernels && instruction_set != (*kernels)->name) ++kernels;
  require(*kernels, "This processor lacks that instruction set.");
  new (self) cpu::Rasterizer(**kernels, threads);
}

}  // namespace

void bind_rasterizer(nb::module_& module) {
  // An array that is written to must not be converted: the writes would go to a copy.
  nb::class_<Viewpoint>(module, "Viewpoint").def("__init__", make_viewpoint);
  nb::class_<ImageSet>(module, "Images")
      .def(nb::init<Image3, Image, Image3, Image, Image, Image>(), "color"_a.noconvert(),
           "depth"_a.noconvert(), "normal"_a.noconvert(), "opacity"_a.noconvert(),
           "median_depth"_a.noconvert().none(), "distortion"_a.noconvert().none());
  nb::class_<TargetSet>(module, "Target")
      .def(nb::init<decltype(TargetSet::color), decltype(TargetSet::depth),
                    decltype(TargetSet::valid), decltype(TargetSet::normal), float, float>(),
           "color"_a.noconvert(), "depth"_a, "valid"_a, "normal"_a.none(), "gain"_a, "offset"_a);
  nb::class_<Backend>(module, "Backend")
      .def("render", render, "params"_a.noconvert(), "rows"_a, "view"_a, "out"_a,
           "contributions"_a.noconvert(), "ticket"_a = 0)
      .def("backward", backward, "params"_a.noconvert(), "rows"_a, "view"_a, "gradients"_a,
           "row_gradients"_a.noconvert(), "ticket"_a = 0)
      .def("step", step, "params"_a.noconvert(), "rows"_a, "view"_a, "target"_a, "weights"_a,
           "optimizer"_a.none(), "moments"_a.noconvert().none(), "contributions"_a.noconvert())
      .def("paint", paint, "layers"_a, "vignetting"_a, "finish"_a, "rays"_a, "depth"_a, "normal"_a,
           "color"_a, "opacity"_a.none(), "painted"_a.noconvert(), "cover"_a.noconvert());
  nb::class_<cpu::Rasterizer, Backend>(module, "CpuRasterizer")
      .def("__init__", make_cpu_rasterizer, "instruction_set"_a, "threads"_a)
      .def_prop_ro("blend_seconds", &cpu::Rasterizer::blend_seconds)
      .def_prop_ro("tile_entries", &cpu::Rasterizer::tile_entries);
  module.def("instruction_sets", instruction_sets);
}

}  // namespace splat::bindings
