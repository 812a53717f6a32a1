// Checks the arrays of a job on spherical harmonics, for either back end.
#pragma once

#include "bindings/checks.h"
#include "shared/harmonics.h"

namespace splat::bindings {

// Binds a class whose `run` takes a HarmonicsJob.
template <class Runner>
void define_harmonics(nb::class_<Runner> type) {
  using namespace nb::literals;
  const auto run = [](Runner& runner, HostArray<const float, -1, kRow> splats,
                      HostArray<float, -1, -1, 3> coefficients, HostArray<float, -1, 3> colors,
                      HostArray<const float, 3> eye, bool backward) {
    const size_t count = splats.shape(0), terms = coefficients.shape(1);
    require(count < size_t{1} << 30, "Too many splats for one view.");
    require(coefficients.shape(0) == count && colors.shape(0) == count,
            "Each splat needs its coefficients and a colour.");
    require(terms == 3 || terms == 8 || terms == kMostTerms, "Harmonics have 3, 8 or 15 terms.");
    runner.run({splats.data(),
                coefficients.data(),
                colors.data(),
                int(count),
                int(terms),
                {eye(0), eye(1), eye(2)},
                backward});
  };
  type.def("run", run, "splats"_a, "coefficients"_a.noconvert(), "colors"_a.noconvert(), "eye"_a,
           "backward"_a, nb::call_guard<nb::gil_scoped_release>());
}

}  // namespace splat::bindings
