// Spherical harmonics on the CPU.
#include "bindings/harmonics.h"

namespace splat::bindings {
namespace {

struct CpuHarmonics {
  void run(const HarmonicsJob& job) {
    for (int splat = 0; splat < job.count; ++splat) run_harmonics(job, splat);
  }
};

}  // namespace

void bind_harmonics(nb::module_& module) {
  define_harmonics(nb::class_<CpuHarmonics>(module, "Harmonics").def(nb::init<>()));
}

}  // namespace splat::bindings
