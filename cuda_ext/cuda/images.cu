// Work on the caller's images, to and from the planes of blending. A thread has one pixel.
#include "cuda/threads.cuh"
#include "shared/paint.h"

namespace splat::cuda {

SPLAT_KERNEL export_images(Scene scene, Images out) {
  const size_t pixel = thread_in_grid(), size = plane_size(scene.view.camera);
  if (pixel >= size) return;
  const auto drawn = [&](int plane) { return scene.image[plane * size + pixel]; };
  for (int axis = 0; axis < 3; ++axis) {
    out.color[3 * pixel + axis] = drawn(kRed + axis);
    out.normal[3 * pixel + axis] = drawn(kNormalX + axis);
  }
  const float opacity = drawn(kOpacity);
  out.opacity[pixel] = opacity;
  out.depth[pixel] = drawn(kDepthSum) / fmaxf(opacity, 1e-6f);
  if (!out.distortion) return;
  out.median_depth[pixel] = drawn(kMedianDepth);
  out.distortion[pixel] = drawn(kDistortion);
}

SPLAT_KERNEL import_gradients(Scene scene, Images given) {
  const size_t pixel = thread_in_grid(), size = plane_size(scene.view.camera);
  if (pixel >= size) return;
  float* gradient = scene.gradient + pixel;
  for (int axis = 0; axis < 3; ++axis) {
    gradient[(kRed + axis) * size] = given.color[3 * pixel + axis];
    gradient[(kNormalX + axis) * size] = given.normal[3 * pixel + axis];
  }
  const float opacity = scene.image[kOpacity * size + pixel];
  const float inverse = opacity > 0.f ? 1.f / opacity : 0.f;
  const float by_depth_sum = given.depth[pixel] * inverse;
  const float depth = scene.image[kDepthSum * size + pixel] * inverse;
  gradient[kDepthSum * size] = by_depth_sum;
  gradient[kOpacity * size] = given.opacity[pixel] - by_depth_sum * depth;
  if (!given.distortion) return;
  gradient[kMedianDepth * size] = given.median_depth[pixel];
  gradient[kDistortion * size] = given.distortion[pixel];
}

SPLAT_KERNEL paint_pixels(PaintJob job) {
  const size_t pixel = thread_in_grid();
  if (pixel < size_t(job.pixels)) paint_one(job, pixel);
}

static dim3 blocks_for_pixels(const Scene& scene) {
  return blocks_for(scene.view.camera.width * scene.view.camera.height);
}

void queue_image_export(const Scene& scene, const Images& out, cudaStream_t stream) {
  launch("writing the images", export_images, blocks_for_pixels(scene), stream, scene, out);
}

void queue_gradient_import(const Scene& scene, const Images& gradients, cudaStream_t stream) {
  launch("reading the images' gradients", import_gradients, blocks_for_pixels(scene), stream, scene,
         gradients);
}

void queue_painting(const PaintJob& job, cudaStream_t stream) {
  launch("painting", paint_pixels, blocks_for(job.pixels), stream, job);
}

}  // namespace splat::cuda
