// Spherical harmonics. A thread has one splat.
#include "cuda/harmonics.h"
#include "cuda/memory.h"
#include "cuda/threads.cuh"

namespace splat::cuda {

SPLAT_KERNEL harmonics_of_splats(HarmonicsJob job) {
  if (thread_in_grid() < job.count) run_harmonics(job, thread_in_grid());
}

struct Harmonics::Workspace {
  Stream stream;
  Staging staging;
};

Harmonics::Harmonics(int device) : device_(device) {
  const OnDevice on_device(device_);
  space_ = std::make_unique<Workspace>();
}

Harmonics::~Harmonics() = default;

void Harmonics::run(HarmonicsJob job) {
  const OnDevice on_device(device_);
  const cudaStream_t stream = space_->stream.get();
  const size_t count = job.count;
  Staging& staging = space_->staging;
  staging.begin(device_, stream);
  try {
    job.splats = staging.stage(job.splats, count * kRow, Staging::kRead);
    job.coefficients = staging.stage(job.coefficients, count * 3 * job.terms,
                                     job.backward ? Staging::kUpdate : Staging::kRead);
    job.colors =
        staging.stage(job.colors, count * 3, job.backward ? Staging::kRead : Staging::kWrite);
    launch("evaluating harmonics", harmonics_of_splats, blocks_for(job.count), stream, job);
    staging.copy_back();
  } catch (...) {
    // What was queued must not outlive the caller's arrays.
    report(cudaStreamSynchronize(stream), "giving up a call");
    throw;
  }
  check(cudaStreamSynchronize(stream), "waiting for harmonics");
}

}  // namespace splat::cuda
