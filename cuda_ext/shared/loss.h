// The mapping loss at one pixel (2DGS-SLAM, equations 24 to 26), with its gradients.
// The loss of an image is the sum over its valid pixels.
#pragma once

#include "shared/maths.h"

namespace splat {

// SSIM is taken on brightness, under a Gaussian of 1.5 pixels cut to seven taps.
constexpr int kSsimRadius = 3;
SPLAT_FN float ssim_tap(int distance) {
  return distance == 0 ? 0.27068f : distance == 1 ? 0.21675f : distance == 2 ? 0.11128f : 0.03663f;
}

template <class F>
SPLAT_FN F brightness(const Vec3<F>& color) {
  return (color.x + color.y + color.z) * (1.f / 3.f);
}

// Means under the window, of the rendered brightness x and the target's y. Both count as 0
// outside the image and at invalid pixels.
enum Moment { kMeanX, kMeanY, kMeanSquares, kMeanXY, kMoments };
template <class F>
SPLAT_FN void ssim_moments(F x, F y, F* moments) {
  moments[kMeanX] = x;
  moments[kMeanY] = y;
  moments[kMeanSquares] = x * x + y * y;
  moments[kMeanXY] = x * y;
}
// The gradient at a pixel is blur(constant) + x * blur(by_x) + y * blur(by_y).
enum SsimPartial { kConstant, kByX, kByY, kSsimPartials };

// Returns weight * (1 - SSIM).
template <class F>
SPLAT_FN F ssim_loss(const F* mean, F weight, F* partials) {
  constexpr float kC1 = 1e-4f, kC2 = 9e-4f;
  const F x = mean[kMeanX], y = mean[kMeanY];
  const F a = 2.f * x * y + kC1, b = 2.f * (mean[kMeanXY] - x * y) + kC2;
  const F squares = x * x + y * y, c = squares + kC1, d = mean[kMeanSquares] - squares + kC2;
  const F inverse = 1.f / (c * d), ssim = a * b * inverse;
  const F scale = -2.f * weight * inverse;
  partials[kConstant] = scale * (y * (b - a) - x * ssim * (d - c));
  partials[kByX] = -scale * ssim * c;
  partials[kByY] = scale * a;
  return weight * (1.f - ssim);
}

// |error|, rounded off below the knee so that a converged splat does not dither.
template <class F>
SPLAT_FN F huber(F error, float knee, F& slope) {
  slope = clamp(error * (1.f / knee), -1.f, 1.f);
  return slope * (error - 0.5f * knee * slope);
}

// The depth of the surface where the rendering is solid, and otherwise 0.
template <class F>
SPLAT_FN F surface_depth(F depth_sum, F opacity) {
  return keep(opacity > 0.5f, depth_sum / at_least(opacity, 0.5f));
}

enum Neighbour { kLeft, kRight, kAbove, kBelow, kNeighbours };

// Equation 25: the rendered normal should be that of the rendered depth. `depths` are the
// neighbours' surface depths, and (x, y, 1) is the pixel's ray.
template <class F>
SPLAT_FN F consistency_loss(const F* depths, F x, F y, const Pinhole& camera, const Vec3<F>& normal,
                            F weight, Vec3<F>& by_normal, F* by_depths) {
  const F nearest = smaller(smaller(depths[0], depths[1]), smaller(depths[2], depths[3]));
  const F farthest = larger(larger(depths[0], depths[1]), larger(depths[2], depths[3]));
  // Across the edge of an object there is no surface to agree with.
  weight = keep(farthest - nearest < 0.1f * nearest, weight);
  // The neighbours lie apart by ray * step + axis * span, along each axis of the image.
  const float per_column = 1.f / camera.fx, per_row = 1.f / camera.fy;
  const F step_x = depths[kRight] - depths[kLeft], step_y = depths[kBelow] - depths[kAbove];
  const F span_x = (depths[kRight] + depths[kLeft]) * per_column;
  const F span_y = (depths[kBelow] + depths[kAbove]) * per_row;
  Vec3<F> area{step_x * span_y, step_y * span_x, F{}};
  area.z = -(x * area.x + y * area.y + span_x * span_y);
  const F inverse_length = 1.f / root(dot(area, area) + 1e-24f);
  const Vec3<F> unit = area * inverse_length;
  const F cosine = dot(unit, normal);
  by_normal = unit * -weight;
  const Vec3<F> by_area = (unit * cosine - normal) * (weight * inverse_length);
  const F by_x = by_area.x - x * by_area.z, by_y = by_area.y - y * by_area.z;
  const F by_span_x = (by_y * step_y - by_area.z * span_y) * per_column;
  const F by_span_y = (by_x * step_x - by_area.z * span_x) * per_row;
  by_depths[kLeft] = by_span_x - by_x * span_y;
  by_depths[kRight] = by_span_x + by_x * span_y;
  by_depths[kAbove] = by_span_y - by_y * span_x;
  by_depths[kBelow] = by_span_y + by_y * span_x;
  return weight * (1.f - cosine);
}

template <class F>
struct TargetPixel {
  Vec3<F> color, normal;
  F depth, valid;  // valid is 0 or 1
};

// What the terms that span several pixels send to this one.
template <class F>
struct Neighbourhood {
  F by_brightness, by_surface_depth;
  Vec3<F> by_normal;
};

template <class F>
struct PixelLoss {
  F loss, squared_color_error, gain_gradient, offset_gradient;
};

// The terms of one pixel. Writes all `kPlanes` gradients, the neighbourhood's included.
// `planes[kDistortion]` is 0 where it was not rendered.
template <class F>
SPLAT_FN PixelLoss<F> pixel_loss(const F* planes, const TargetPixel<F>& target,
                                 const Neighbourhood<F>& around, const LossWeights& weights,
                                 float gain, float offset, F* gradients) {
  PixelLoss<F> sums{};
  const F wanted[3] = {target.color.x, target.color.y, target.color.z};
  const F color_weight = target.valid * (weights.color / 3.f);
  for (int channel = 0; channel < 3; ++channel) {
    const F error = gain * planes[kRed + channel] + offset - wanted[channel];
    F slope;
    sums.loss += color_weight * huber(error, weights.color_knee, slope);
    sums.squared_color_error += target.valid * error * error;
    const F by_exposed = color_weight * slope + target.valid * around.by_brightness * (1.f / 3.f);
    gradients[kRed + channel] = gain * by_exposed;
    sums.gain_gradient += by_exposed * planes[kRed + channel];
    sums.offset_gradient += by_exposed;
  }

  const F opacity = planes[kOpacity];
  const F measured = keep(target.depth > 0.f, target.valid);
  const F depth = surface_depth(planes[kDepthSum], opacity);
  // Depth gets noisier with distance.
  const F trust = 1.f / at_least(target.depth, 1.f);
  const F depth_weight = keep(depth > 0.f, measured * trust * weights.depth);
  F slope;
  sums.loss += depth_weight * huber(depth - target.depth, weights.depth_knee, slope);
  gradients[kDepthSum] =
      keep(depth > 0.f, depth_weight * slope + around.by_surface_depth) / at_least(opacity, 0.5f);
  // Without this, a dark surface could just as well be a hole.
  sums.loss += measured * weights.coverage * (1.f - opacity);
  gradients[kOpacity] = -gradients[kDepthSum] * depth - measured * weights.coverage;

  const Vec3<F> normal{planes[kNormalX], planes[kNormalY], planes[kNormalZ]};
  const F normal_weight = target.valid * weights.normal;
  sums.loss += normal_weight * (dot(target.normal, target.normal) - dot(target.normal, normal));
  gradients[kNormalX] = around.by_normal.x - normal_weight * target.normal.x;
  gradients[kNormalY] = around.by_normal.y - normal_weight * target.normal.y;
  gradients[kNormalZ] = around.by_normal.z - normal_weight * target.normal.z;

  gradients[kMedianDepth] = F{};
  gradients[kDistortion] = target.valid * weights.distortion;
  sums.loss += gradients[kDistortion] * planes[kDistortion];
  return sums;
}

}  // namespace splat
