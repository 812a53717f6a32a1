// Compiled once for each instruction set, with SPLAT_KERNELS naming it and SPLAT_LANES its width.
#include "cpu/align_kernels.h"
#include "cpu/blend_backward_kernels.h"
#include "cpu/blend_kernels.h"
#include "cpu/depth_kernels.h"
#include "cpu/loss_kernels.h"
#include "cpu/paint_kernels.h"
#include "cpu/project_kernels.h"
#include "cpu/sweep_kernels.h"

#define SPLAT_QUOTE(name) #name
#define SPLAT_NAME(name) SPLAT_QUOTE(name)

namespace splat::cpu {
namespace {

void blend_any(const Scene& scene, Tile& tile, Tape& tape, bool detail) {
  detail ? blend_tile<true>(scene, tile, tape) : blend_tile<false>(scene, tile, tape);
}
void blend_any_backward(const Scene& scene, const Tile& tile, bool detail) {
  detail ? blend_tile_backward<true>(scene, tile) : blend_tile_backward<false>(scene, tile);
}

}  // namespace

extern const Kernels SPLAT_KERNELS{SPLAT_NAME(SPLAT_KERNELS),
                                   project_chunk,
                                   blend_any,
                                   blend_any_backward,
                                   project_chunk_backward,
                                   band_loss,
                                   align_points,
                                   resample_depth,
                                   sweep,
                                   paint_run};

}  // namespace splat::cpu
