#include "bindings/checks.h"
#include "cuda/binding.h"

NB_MODULE(_native, module) {
  // A thread that outlives the program's end may still hold a rasterizer, which is no fault.
  nanobind::set_leak_warnings(false);
  splat::bindings::bind_alignment(module);
  splat::bindings::bind_harmonics(module);
  splat::bindings::bind_rasterizer(module);
  splat::bindings::bind_rows(module);
  splat::bindings::bind_sweep(module);
#ifdef SPLAT_WITH_CUDA
  splat::bindings::bind_cuda(module.def_submodule("cuda"));
#endif
}
