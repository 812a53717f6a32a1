// Plain data that every back end and the bindings share.
#pragma once

#include <cstdint>

namespace splat {

// The columns of a splat's row; render/layout.py mirrors them.
constexpr int kPosition = 0;
constexpr int kRotation = 3;
constexpr int kLogScale = 7;
constexpr int kLogitOpacity = 9;
constexpr int kColor = 10;
constexpr int kParameters = 13;
constexpr int kRow = 16;

struct Pinhole {
  int width, height;
  float fx, fy, cx, cy;
};

// A camera with its pose, and what it leaves undrawn.
struct Viewpoint {
  Pinhole camera;
  float camera_from_map[3][4];
  float near;
  float min_alpha;              // fainter parts of a splat are not drawn
  float min_transmittance;      // a pixel takes no more splats once less light than this passes
  float trained_transmittance;  // and gives gradients only while more than this does
  bool face_camera;             // turn each normal towards the camera
};

// The planes of a rendered image, and of its gradient. Depth and normal are weighted sums.
enum Plane {
  kRed,
  kGreen,
  kBlue,
  kDepthSum,
  kNormalX,
  kNormalY,
  kNormalZ,
  kOpacity,
  kMedianDepth,  // this plane and the next are made only on request
  kDistortion,
  kPlanes
};
constexpr int kBasicPlanes = kMedianDepth;

// What a rendering should look like. Images are row-major and dense.
struct Target {
  const uint8_t* color;  // RGB
  const float* depth;    // 0 where there is none
  const uint8_t* valid;  // 0 where the pixel counts for nothing
  const float* normal;   // xyz in the camera's frame, 0 where there is none; may be null
  float gain, offset;    // image = gain * rendered colour + offset
};

struct LossWeights {
  float color, ssim, depth, coverage, consistency, normal, distortion;
  float color_knee, depth_knee;  // below these errors, L1 turns quadratic
};

struct Optimizer {
  float position;  // as a share of the splat's own size, so that one rate serves every scale
  float rotation, scale, opacity, color;
  float decay;     // a splat's rates are divided by 1 + decay * (its steps so far, up to 100)
  float isotropy;  // pull between the two log scales, for each pixel that the splat draws
  bool isotropic;  // keep the two scales equal
};

struct LossSums {
  float loss;
  float squared_color_error;  // over valid pixels and channels
  float valid_pixels;
  float gain_gradient, offset_gradient;
};

struct StepResult {
  LossSums sums;
  float pose_gradient[6];  // of the twist in map_from_camera * exp(twist), translation first
};

// A keyframe's image, as render/photo.py describes it.
struct Photo {
  Pinhole camera;  // at least 2 by 2
  float photo_from_view[3][4];
  const float* texels;  // each holds the four bytes of RGBA
  const float* depth;
  float gain[3], offset[3];
  float weight, clipped_weight, fade;
};

constexpr int kMostPhotos = 8;

// How the splats' own colour is mixed in, and the result exposed; see render/photo.py.
struct Finish {
  float splat_gain[3], splat_share, gain, offset, black, white;
};

// The images are dense, and those with three channels interleaved.
struct PaintJob {
  Photo photos[kMostPhotos];
  int photo_count, pixels;
  float vignetting[3];
  Finish finish;
  const float *rays, *depth, *normal, *color;
  const float* opacity;  // null stands for 0
  float *painted, *cover;
};

}  // namespace splat
