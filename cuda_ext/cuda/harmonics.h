// Spherical harmonics on a GPU. Nothing here needs CUDA's headers.
#pragma once

#include <memory>

#include "shared/harmonics.h"

namespace splat::cuda {

class Harmonics {
 public:
  explicit Harmonics(int device);
  ~Harmonics();
  // Takes pointers to any memory, and waits for the result.
  void run(HarmonicsJob job);

 private:
  struct Workspace;
  int device_;
  std::unique_ptr<Workspace> space_;
};

}  // namespace splat::cuda
