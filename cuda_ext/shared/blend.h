// The maths of one pixel: alpha blending (2DGS-SLAM, equation 8) and its gradients.
//
// The backward pass also runs front to back. It needs only the finished image, makes the same
// decisions as the forward pass, and never divides to recover a transmittance.
#pragma once

#include "shared/splat.h"

namespace splat {

constexpr float kMaxAlpha = 0.99f;

// Where a pixel's ray meets a splat. Pixels are given by their offset from the splat's centre.
template <class F>
struct Hit {
  F alpha;             // 0 where it is not drawn
  F inverse_s;         // 1 where the low-pass filter draws it
  MaskOf<F> filtered;  // the filter draws it, rather than the disc
};

// A hit is found in three stages, which a back end may run as separate loops.
template <class F>
struct Meeting {
  F squared;    // the distance from the centre, in standard deviations
  F inverse_s;  // -1 where the filter draws the pixel
};

template <class F>
SPLAT_FN F inverse_s_at(const Footprint<float>& f, F dx, F dy) {
  return 1.f / (1.f + f.sx * dx + f.sy * dy);
}

// `kPlain` may be given for a splat that `is_plain`.
template <bool kPlain, class F>
SPLAT_FN Meeting<F> meet(const Footprint<float>& f, F dx, F dy, const Viewpoint& view) {
  const F inverse_s = inverse_s_at(f, dx, dy);
  const F u = f.ux * dx + f.uy * dy, v = f.vx * dx + f.vy * dy;
  const F on_disc = (u * u + v * v) * (inverse_s * inverse_s);
  if constexpr (kPlain) return {on_disc, inverse_s};
  const F on_screen = kFilterPrecision * (dx * dx + dy * dy);
  const auto is_on_disc = (on_disc <= on_screen) & (f.depth * inverse_s > view.near);
  return {select(is_on_disc, on_disc, on_screen), select(is_on_disc, inverse_s, fill<F>(-1.f))};
}

template <class F>
SPLAT_FN F alpha_at(float opacity, F squared, const Viewpoint& view) {
  const F alpha = opacity * power_of_two(at_most(squared, 40.f) * (-0.5f * kLog2E));
  return keep(alpha >= view.min_alpha, at_most(alpha, kMaxAlpha));
}

template <class F>
SPLAT_FN Hit<F> make_hit(F inverse_s, F alpha, F transmittance, const Viewpoint& view) {
  return {keep(transmittance > view.min_transmittance, alpha), magnitude(inverse_s),
          to_bits(inverse_s) < 0};
}

template <class F>
SPLAT_FN Hit<F> intersect(const Footprint<float>& f, F dx, F dy, F transmittance,
                          const Viewpoint& view) {
  const Meeting<F> meeting = meet<false>(f, dx, dy, view);
  return make_hit(meeting.inverse_s, alpha_at(f.opacity, meeting.squared, view), transmittance,
                  view);
}

// One number is enough to find a hit again: its alpha, with the sign of the meeting's inverse_s.
template <class F>
SPLAT_FN F record_hit(const Hit<F>& hit, F inverse_s) {
  return from_bits(to_bits(hit.alpha) | (to_bits(inverse_s) & INT32_MIN));
}
template <bool kPlain, class F>
SPLAT_FN Hit<F> recall_hit(const Footprint<float>& f, F dx, F dy, F record) {
  if constexpr (kPlain) return {record, inverse_s_at(f, dx, dy), MaskOf<F>{}};
  const auto filtered = to_bits(record) < 0;
  return {magnitude(record), select(filtered, fill<F>(1.f), inverse_s_at(f, dx, dy)), filtered};
}

// `kDetail` adds median depth and depth distortion.
template <class F, bool kDetail>
struct Pixel {
  F transmittance, depth_sum;
  Vec3<F> color, normal;
};
template <class F>
struct Pixel<F, true> : Pixel<F, false> {
  F median_depth;
  // Depths are taken from the first one, because their squares would cancel in float32.
  F first_depth, offset_sum, squared_offset_sum;
};

template <class F, bool kDetail>
SPLAT_FN Pixel<F, kDetail> empty_pixel() {
  Pixel<F, kDetail> pixel{};
  pixel.transmittance = fill<F>(1.f);
  return pixel;
}

template <class F>
SPLAT_FN MaskOf<F> crosses_half(F transmittance, F weight) {
  return (transmittance > 0.5f) & (transmittance - weight <= 0.5f);
}

// Returns the splat's weight in the pixel (equation 20).
template <class F, bool kDetail>
SPLAT_FN F blend(Pixel<F, kDetail>& pixel, const Footprint<float>& f, const Hit<F>& hit) {
  const F weight = hit.alpha * pixel.transmittance, depth = f.depth * hit.inverse_s;
  if constexpr (kDetail) {
    pixel.median_depth =
        select(crosses_half(pixel.transmittance, weight), depth, pixel.median_depth);
    pixel.first_depth = select(pixel.transmittance < 1.f, pixel.first_depth, depth);
    const F offset = depth - pixel.first_depth;
    pixel.offset_sum += weight * offset;
    pixel.squared_offset_sum += weight * offset * offset;
  }
  pixel.transmittance -= weight;
  pixel.depth_sum += weight * depth;
  pixel.color.x += weight * f.color.x;
  pixel.color.y += weight * f.color.y;
  pixel.color.z += weight * f.color.z;
  pixel.normal.x += weight * f.normal.x;
  pixel.normal.y += weight * f.normal.y;
  pixel.normal.z += weight * f.normal.z;
  return weight;
}

template <class F, bool kDetail>
SPLAT_FN void finish(const Pixel<F, kDetail>& pixel, F* planes) {
  planes[kRed] = pixel.color.x;
  planes[kGreen] = pixel.color.y;
  planes[kBlue] = pixel.color.z;
  planes[kDepthSum] = pixel.depth_sum;
  planes[kNormalX] = pixel.normal.x;
  planes[kNormalY] = pixel.normal.y;
  planes[kNormalZ] = pixel.normal.z;
  planes[kOpacity] = 1.f - pixel.transmittance;
  if constexpr (kDetail) {
    planes[kMedianDepth] = pixel.median_depth;
    // The sum over pairs of w_i w_j (z_i - z_j)^2, from its moments.
    planes[kDistortion] = at_least(
        planes[kOpacity] * pixel.squared_offset_sum - pixel.offset_sum * pixel.offset_sum, 0.f);
  }
}

template <class F, bool kDetail>
struct PixelGradient {
  F transmittance;
  F behind;  // the sum of weight * d(loss)/d(weight) over the splats not yet visited
  F any_weight, depth_sum;
  Vec3<F> color, normal;
};
template <class F>
struct PixelGradient<F, true> : PixelGradient<F, false> {
  F median_depth, mean_depth, spread;
};

template <class F, bool kDetail>
SPLAT_FN PixelGradient<F, kDetail> start_backward(const F* planes, const F* gradients) {
  PixelGradient<F, kDetail> pixel;
  pixel.transmittance = fill<F>(1.f);
  pixel.behind = F{};
  for (int plane = 0; plane < kBasicPlanes; ++plane)
    pixel.behind += planes[plane] * gradients[plane];
  pixel.any_weight = gradients[kOpacity];
  pixel.depth_sum = gradients[kDepthSum];
  pixel.color = {gradients[kRed], gradients[kGreen], gradients[kBlue]};
  pixel.normal = {gradients[kNormalX], gradients[kNormalY], gradients[kNormalZ]};
  if constexpr (kDetail) {
    // d(distortion)/d(w_i) = opacity * (z_i - mean)^2 + distortion / opacity
    const F inverse_opacity = 1.f / at_least(planes[kOpacity], 1e-6f);
    const F weighted = gradients[kDistortion] * planes[kDistortion];
    pixel.median_depth = gradients[kMedianDepth];
    pixel.mean_depth = planes[kDepthSum] * inverse_opacity;
    pixel.spread = gradients[kDistortion] * planes[kOpacity];
    pixel.any_weight += weighted * inverse_opacity;
    pixel.behind += 2.f * weighted;
  }
  return pixel;
}

// What a pixel asks of a splat's shape.
template <class F>
struct ShapePull {
  F on_disc;    // d(loss)/d(log alpha) / s^2, or 0 where the filter draws the pixel
  F by_filter;  // d(loss)/d(log alpha) there, and otherwise 0
  F by_depth;   // -d(loss)/ds, through the depth alone
  F inverse_s;
};

// The first stage for one pixel: adds to the depth, opacity, colour and normal of `sum`.
template <class F, bool kDetail>
SPLAT_FN ShapePull<F> blend_backward(PixelGradient<F, kDetail>& pixel, const Footprint<float>& f,
                                     const Hit<F>& hit, Footprint<F>& sum) {
  const F weight = hit.alpha * pixel.transmittance, depth = f.depth * hit.inverse_s;
  const F odds = hit.alpha / (1.f - hit.alpha);
  F by_weight = pixel.any_weight + pixel.color.x * f.color.x + pixel.color.y * f.color.y +
                pixel.color.z * f.color.z + pixel.normal.x * f.normal.x +
                pixel.normal.y * f.normal.y + pixel.normal.z * f.normal.z + pixel.depth_sum * depth;
  F by_depth = pixel.depth_sum * weight;
  if constexpr (kDetail) {
    const F offset = depth - pixel.mean_depth;
    by_weight += pixel.spread * offset * offset;
    by_depth += 2.f * pixel.spread * offset * weight +
                keep(crosses_half(pixel.transmittance, weight), pixel.median_depth);
  }
  sum.color = sum.color + pixel.color * weight;
  sum.normal = sum.normal + pixel.normal * weight;
  const F own = weight * by_weight, behind = pixel.behind - own;
  pixel.behind = behind;
  pixel.transmittance -= weight;

  const F by_log_alpha = keep(hit.alpha < kMaxAlpha, own - behind * odds);
  sum.opacity += by_log_alpha;
  sum.depth += by_depth * hit.inverse_s;
  const F squared = select(hit.filtered, F{}, hit.inverse_s * hit.inverse_s);
  return {by_log_alpha * squared, keep(hit.filtered, by_log_alpha), by_depth * f.depth * squared,
          hit.inverse_s};
}

template <class F>
struct ShapeSums {
  F u, v, s;  // by the numerators of u and v, and by s, all negated
  F ux, uy, vx, vy, sx, sy, filter_x, filter_y;
};

// The second stage.
template <bool kPlain, class F>
SPLAT_FN void shape_backward(const Footprint<float>& f, F dx, F dy, const ShapePull<F>& pull,
                             ShapeSums<F>& sums) {
  if constexpr (!kPlain) {
    sums.filter_x += pull.by_filter * dx;
    sums.filter_y += pull.by_filter * dy;
  }
  const F u = f.ux * dx + f.uy * dy, v = f.vx * dx + f.vy * dy;
  const F by_u = pull.on_disc * u, by_v = pull.on_disc * v;
  const F by_s = pull.by_depth - (by_u * u + by_v * v) * pull.inverse_s;
  sums.u += by_u;
  sums.ux -= by_u * dx;
  sums.uy -= by_u * dy;
  sums.v += by_v;
  sums.vx -= by_v * dx;
  sums.vy -= by_v * dy;
  sums.s += by_s;
  sums.sx -= by_s * dx;
  sums.sy -= by_s * dy;
}

// Sets the other fields of `sum`. Once those of all pixels are added up, `finish_gradient` follows.
template <class F>
SPLAT_FN void finish_shape(const Footprint<float>& f, const ShapeSums<F>& sums, Footprint<F>& sum) {
  sum.x = kFilterPrecision * sums.filter_x + sums.u * f.ux + sums.v * f.vx + sums.s * f.sx;
  sum.y = kFilterPrecision * sums.filter_y + sums.u * f.uy + sums.v * f.vy + sums.s * f.sy;
  sum.ux = sums.ux, sum.uy = sums.uy, sum.vx = sums.vx, sum.vy = sums.vy;
  sum.sx = sums.sx, sum.sy = sums.sy;
}

template <class F>
SPLAT_FN void finish_gradient(const Footprint<F>& f, Footprint<F>& sum) {
  sum.opacity /= f.opacity;
}

}  // namespace splat
