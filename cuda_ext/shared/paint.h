// The maths of one pixel that takes its colour from the keyframes' photos, as in unstructured
// lumigraph rendering (Buehler et al., 2001). render/reference.py has its twin.
#pragma once

#include "shared/maths.h"

namespace splat {

// Photos whose rays are within this angle of the pixel's count alike, in radians.
constexpr float kSameRay = 0.01f;
// A photo from twice as far away is as bad as one from this angle, and a nearer one half that.
constexpr float kDistancePenalty = 0.3f;
// Depths that differ by less than this share are one surface, and by twice as much are not.
constexpr float kSameDepth = 0.08f;
// A photo of another surface keeps this weight, since the map's depth may be the wrong one.
constexpr float kOtherSurface = 0.01f;
// It stops covering the splats where it would misplace that surface by this angle.
constexpr float kMisplaced = 0.03f;
constexpr float kNearlyWhite = 240.f;

template <class F>
struct Paint {
  F color[3], weight;  // weighted sums
  F bare;              // the share of the pixel that no photo covers
};

// `normal` is of length 1 at most.
template <class F>
SPLAT_FN void add_photo(const Photo& photo, const float (&vignetting)[3], const Vec3<F>& ray,
                        F depth, const Vec3<F>& normal, Paint<F>& paint) {
  const Pinhole& camera = photo.camera;
  const Vec3<F> point = ray * depth, seen = transform(photo.photo_from_view, point);
  const F z = at_least(seen.z, 1e-3f), x = seen.x / z, y = seen.y / z;
  const F u = x * camera.fx + camera.cx, v = y * camera.fy + camera.cy;
  const auto inside = (seen.z > 1e-3f) & (u > -0.5f) & (v > -0.5f) & (u < camera.width - 0.5f) &
                      (v < camera.height - 0.5f);
  const F across = clamp(u, 0.f, camera.width - 1.001f);
  const F down = clamp(v, 0.f, camera.height - 1.001f);
  const auto column = truncated(across), row = truncated(down), at = row * camera.width + column;
  const F right = across - to_float(column), lower = down - to_float(row);

  const auto a = to_bits(gather(photo.texels, at)), b = to_bits(gather(photo.texels + 1, at));
  const auto c = to_bits(gather(photo.texels + camera.width, at));
  const auto d = to_bits(gather(photo.texels + camera.width + 1, at));
  F texel[4];
  for (int i = 0; i < 4; ++i) {
    const F ta = to_float((a >> 8 * i) & 255), tb = to_float((b >> 8 * i) & 255);
    const F tc = to_float((c >> 8 * i) & 255), td = to_float((d >> 8 * i) & 255);
    const F top = ta + right * (tb - ta);
    texel[i] = top + lower * (tc + right * (td - tc) - top);
  }

  const Vec3<F> sight = rotate_back(photo.photo_from_view, seen);
  const F own_range = root(at_least(dot(point, point), 1e-12f));
  const F range = root(at_least(dot(seen, seen), 1e-12f));
  const Vec3<F> apart = point * (1.f / own_range) - sight * (1.f / range);
  const F angle_squared = dot(apart, apart), zoom = range / own_range - 1.f;
  const F penalty = kDistancePenalty * select(zoom > 0.f, zoom, 0.5f * zoom);

  const F measured =
      gather(photo.depth, truncated(down + 0.5f) * camera.width + truncated(across + 0.5f));
  const F gap = keep(measured > 0.f, magnitude(z / at_least(measured, 1e-3f) - 1.f));
  const F excess = at_least(gap - kSameDepth, 0.f);
  const F agreement = at_least(1.f - excess * (1.f / kSameDepth), kOtherSurface);
  const F in_place = at_least(1.f - excess * root(angle_squared) * (1.f / kMisplaced), 0.f);
  const F cover = keep(inside, texel[3] * (photo.fade / 255.f) * in_place);

  const F brightest = larger(texel[0], larger(texel[1], texel[2]));
  const F clipped = at_least(brightest - kNearlyWhite, 0.f) * (1.f / (255.f - kNearlyWhite));
  const F head_on = 0.2f + magnitude(dot(normal, sight)) / range;
  const F weight = cover * cover * agreement * head_on * photo.weight *
                   (1.f + clipped * (photo.clipped_weight - 1.f)) /
                   (kSameRay * kSameRay + angle_squared + penalty * penalty);

  const F off_axis = clamp(x * x + y * y - ray.x * ray.x - ray.y * ray.y, -1.f, 1.f);
  for (int i = 0; i < 3; ++i)
    paint.color[i] += weight * (texel[i] * (photo.gain[i] / 255.f) + photo.offset[i]) *
                      (1.f + vignetting[i] * off_axis);
  paint.weight += weight;
  paint.bare *= 1.f - cover;
}

// Paints over `color`, and returns the share of the pixel that the photos cover.
template <class F>
SPLAT_FN F paint_pixel(const PaintJob& job, const Vec3<F>& ray, F depth, const Vec3<F>& normal,
                       F (&color)[3]) {
  Paint<F> paint{{F{}, F{}, F{}}, F{}, fill<F>(1.f)};
  for (int i = 0; i < job.photo_count; ++i)
    add_photo(job.photos[i], job.vignetting, ray, depth, normal, paint);
  const F cover = keep(depth > 0.f, 1.f - paint.bare);
  for (int i = 0; i < 3; ++i)
    color[i] += cover * (paint.color[i] / at_least(paint.weight, 1e-20f) - color[i]);
  return cover;
}

SPLAT_FN void paint_one(const PaintJob& job, size_t pixel) {
  const float *ray = job.rays + 3 * pixel, *normal = job.normal + 3 * pixel;
  float* out = job.color + 3 * pixel;
  float color[3] = {out[0], out[1], out[2]};
  job.cover[pixel] = paint_pixel<float>(job, {ray[0], ray[1], ray[2]}, job.depth[pixel],
                                        {normal[0], normal[1], normal[2]}, color);
  for (int i = 0; i < 3; ++i) out[i] = color[i];
}

}  // namespace splat
