// `_native.cuda`. NumPy arrays go through `Backend`'s methods; this adds tensors and memory.
#include "cuda/binding.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "bindings/checks.h"
#include "bindings/harmonics.h"
#include "cuda/gpu.h"
#include "cuda/harmonics.h"

namespace splat::bindings {
namespace {

using namespace nb::literals;
using cuda::GpuBackend;

// On any device, by DLPack.
using Tensor = nb::ndarray<float, nb::c_contig>;
using RowTensor = nb::ndarray<float, nb::shape<-1, kRow>, nb::c_contig>;

SplatList whole_pool(const RowTensor& params) {
  require(params.shape(0) < size_t{1} << 30, "Too many splats for one view.");
  const int count = static_cast<int>(params.shape(0));
  return {params.data(), count, nullptr, count};
}

// In the order of `Images`' fields.
Images images_from(const std::vector<Tensor>& images, const Pinhole& camera) {
  require(images.size() == 6, "There must be six images.");
  const auto image = [&](int index, size_t channels) {
    require(images[index].size() == channels * camera.width * camera.height,
            "An image's size is not the camera's.");
    return images[index].data();
  };
  return {image(0, 3), image(1, 1), image(2, 3), image(3, 1), image(4, 1), image(5, 1)};
}

void render_tensors(GpuBackend& backend, const RowTensor& params, const Viewpoint& view,
                    const std::vector<Tensor>& out, const Tensor& contributions) {
  require(contributions.size() == params.shape(0), "There must be one contribution for each row.");
  backend.render(whole_pool(params), view, images_from(out, view.camera), contributions.data());
}

std::optional<std::array<float, 6>> backward_tensors(GpuBackend& backend, const RowTensor& params,
                                                     const Viewpoint& view,
                                                     const std::vector<Tensor>& gradients,
                                                     const RowTensor& row_gradients, bool by_pose) {
  require(row_gradients.shape(0) == params.shape(0), "There must be one gradient for each row.");
  std::optional<std::array<float, 6>> pose_gradient;
  backend.backward(whole_pool(params), view, images_from(gradients, view.camera),
                   row_gradients.data(), by_pose ? pose_gradient.emplace().data() : nullptr);
  return pose_gradient;
}

nb::ndarray<nb::numpy, uint8_t> resident_bytes(size_t bytes, int device) {
  using Owner = std::shared_ptr<void>;
  auto* memory = new Owner(cuda::allocate_resident(bytes, device));
  const nb::capsule owner(memory, [](void* owned) noexcept { delete static_cast<Owner*>(owned); });
  return {memory->get(), {bytes}, owner};
}

void translate_out_of_memory(const std::exception_ptr& thrown, void*) {
  try {
    std::rethrow_exception(thrown);
  } catch (const cuda::OutOfMemory& error) {
    const nb::object type =
        nb::module_::import_("splat_slam_ros.core.errors").attr("GpuMemoryError");
    PyErr_SetString(type.ptr(), error.what());
  }
}

}  // namespace

void bind_cuda(nb::module_ module) {
  const nb::call_guard<nb::gil_scoped_release> unlocked;
  nb::register_exception_translator(translate_out_of_memory);
  nb::class_<GpuBackend, Backend>(module, "Rasterizer")
      .def("use_stream",
           [](GpuBackend& backend, uintptr_t stream) {
             backend.use_stream(reinterpret_cast<void*>(stream));
           })
      .def("render_tensors", render_tensors, "params"_a.noconvert(), "view"_a, "out"_a.noconvert(),
           "contributions"_a.noconvert(), unlocked)
      .def("backward_tensors", backward_tensors, "params"_a.noconvert(), "view"_a,
           "gradients"_a.noconvert(), "row_gradients"_a.noconvert(), "by_pose"_a, unlocked);
  define_harmonics(nb::class_<cuda::Harmonics>(module, "Harmonics").def(nb::init<int>()));
  module.def("rasterizer", cuda::make_backend, "device"_a);
  module.def("device_name", cuda::device_name, "device"_a);
  module.def("resident_bytes", resident_bytes, "bytes"_a, "device"_a);
}

}  // namespace splat::bindings
