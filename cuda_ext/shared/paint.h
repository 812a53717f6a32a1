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

// What a pixel of the view shows.
template <class F>
struct Sight {
  Vec3<F> point, direction, normal;  // `normal` is of length 1 at most
  F inverse_range, off_axis;
};

template <class F>
SPLAT_FN Sight<F> make_sight(const Vec3<F>& ray, F depth, const Vec3<F>& normal) {
  const Vec3<F> point = ray * depth;
  const F inverse_range = 1.f / root(at_least(dot(point, point), 1e-12f));
  return {point, point * inverse_range, normal, inverse_range, ray.x * ray.x + ray.y * ray.y};
}

// A photo is added in stages, which a back end may run as separate loops.
template <class F>
struct Lookup {
  decltype(truncated(F{})) corner, nearest;  // the first of four texels, and the nearest of them
  F right, lower;                            // the point's place among them
  F depth, off_axis;                         // in the photo's frame
  MaskOf<F> inside;
};

template <class F>
SPLAT_FN Lookup<F> look_up(const Photo& photo, const Vec3<F>& point) {
  const Pinhole& camera = photo.camera;
  const Vec3<F> seen = transform(photo.photo_from_view, point);
  const F z = at_least(seen.z, 1e-3f), inverse_z = 1.f / z;
  const F x = seen.x * inverse_z, y = seen.y * inverse_z;
  const F u = x * camera.fx + camera.cx, v = y * camera.fy + camera.cy;
  const F across = clamp(u, 0.f, camera.width - 1.001f);
  const F down = clamp(v, 0.f, camera.height - 1.001f);
  const auto column = truncated(across), row = truncated(down);
  const MaskOf<F> inside = (seen.z > 1e-3f) & (u > -0.5f) & (v > -0.5f) &
                           (u < camera.width - 0.5f) & (v < camera.height - 0.5f);
  return {row * camera.width + column,
          truncated(down + 0.5f) * camera.width + truncated(across + 0.5f),
          across - to_float(column),
          down - to_float(row),
          z,
          x * x + y * y,
          inside};
}

// RGBA from 0 to 255.
template <class F>
SPLAT_FN void interpolate(const Lookup<F>& at, const F* four, F* rgba) {
  const F last = at.right * at.lower, third = at.lower - last;
  const F shares[4] = {1.f - at.right - third, at.right - last, third, last};
  for (int i = 0; i < 4; ++i) {
    const auto channel = [&](int k) {
      const auto bits = to_bits(four[k]);
      return to_float(i < 3 ? bits & (255 << 8 * i) : bits >> 24 & 255);
    };
    rgba[i] = (shares[0] * channel(0) + shares[1] * channel(1) + shares[2] * channel(2) +
               shares[3] * channel(3)) *
              (1.f / (1 << 8 * (i % 3)));
  }
}

// How well a photo's viewpoint suits a pixel.
template <class F>
struct Suitability {
  F weight, angle;
};

template <class F>
SPLAT_FN Suitability<F> suitability(const Photo& photo, const Sight<F>& sight) {
  const auto& pose = photo.photo_from_view;
  const Vec3<float> to_view = rotate_back(pose, Vec3<float>{pose[0][3], pose[1][3], pose[2][3]});
  const Vec3<F> ray{sight.point.x + to_view.x, sight.point.y + to_view.y,
                    sight.point.z + to_view.z};
  const F range = root(at_least(dot(ray, ray), 1e-12f));
  const Vec3<F> direction = ray * (1.f / range), apart = sight.direction - direction;
  const F angle_squared = dot(apart, apart), zoom = range * sight.inverse_range - 1.f;
  const F penalty = kDistancePenalty * larger(zoom, 0.5f * zoom);
  const F head_on = 0.2f + magnitude(dot(sight.normal, direction));
  return {head_on * photo.weight / (kSameRay * kSameRay + angle_squared + penalty * penalty),
          root(angle_squared)};
}

// `measured` is the photo's depth at the nearest texel.
template <class F>
SPLAT_FN void add_photo(const Photo& photo, const float (&vignetting)[3], const Sight<F>& sight,
                        const Lookup<F>& at, const Suitability<F>& suits, const F* rgba, F measured,
                        Paint<F>& paint) {
  const F gap = keep(measured > 0.f, magnitude(at.depth / at_least(measured, 1e-3f) - 1.f));
  const F excess = at_least(gap - kSameDepth, 0.f);
  const F agreement = at_least(1.f - excess * (1.f / kSameDepth), kOtherSurface);
  const F in_place = at_least(1.f - excess * (suits.angle * (1.f / kMisplaced)), 0.f);
  const F cover = keep(at.inside, rgba[3] * (photo.fade / 255.f) * in_place);

  const F brightest = larger(rgba[0], larger(rgba[1], rgba[2]));
  const F clipped = at_least(brightest - kNearlyWhite, 0.f) * (1.f / (255.f - kNearlyWhite));
  const F weight =
      cover * cover * (agreement * suits.weight * (1.f + clipped * (photo.clipped_weight - 1.f)));

  const F off_axis = clamp(at.off_axis - sight.off_axis, -1.f, 1.f);
  for (int i = 0; i < 3; ++i)
    paint.color[i] += weight * ((rgba[i] * (photo.gain[i] / 255.f) + photo.offset[i]) *
                                (1.f + vignetting[i] * off_axis));
  paint.weight += weight;
  paint.bare *= 1.f - cover;
}

template <class F>
SPLAT_FN Paint<F> no_paint() {
  return {{F{}, F{}, F{}}, F{}, fill<F>(1.f)};
}

// Paints over `color`, and returns the share of the pixel that splats and photos cover.
template <class F>
SPLAT_FN F finish_paint(const Finish& finish, const Paint<F>& paint, F depth, F opacity, F* color) {
  const F cover = keep(depth > 0.f, 1.f - paint.bare);
  const F squared = opacity * opacity, fourth = squared * squared;
  const F share = cover * (1.f - finish.splat_share * fourth * fourth);
  const F scale = share / at_least(paint.weight, 1e-20f);
  for (int i = 0; i < 3; ++i) {
    const F mixed =
        (1.f - share) * finish.splat_gain[i] * color[i] + keep(cover > 0.f, scale * paint.color[i]);
    color[i] = clamp(mixed * finish.gain + finish.offset, finish.black, finish.white);
  }
  return opacity + cover * (1.f - opacity);
}

SPLAT_FN void paint_one(const PaintJob& job, size_t pixel) {
  const float *ray = job.rays + 3 * pixel, *normal = job.normal + 3 * pixel;
  const Sight<float> sight = make_sight<float>({ray[0], ray[1], ray[2]}, job.depth[pixel],
                                               {normal[0], normal[1], normal[2]});
  Paint<float> paint = no_paint<float>();
  for (int i = 0; i < job.photo_count; ++i) {
    const Photo& photo = job.photos[i];
    const Lookup<float> at = look_up(photo, sight.point);
    const float *above = photo.texels + at.corner, *below = above + photo.camera.width;
    float four[] = {above[0], above[1], below[0], below[1]}, rgba[4];
    interpolate(at, four, rgba);
    add_photo(photo, job.vignetting, sight, at, suitability(photo, sight), rgba,
              photo.depth[at.nearest], paint);
  }
  float color[3] = {job.color[3 * pixel], job.color[3 * pixel + 1], job.color[3 * pixel + 2]};
  const float opacity = job.opacity ? job.opacity[pixel] : 0.f;
  job.cover[pixel] = finish_paint(job.finish, paint, job.depth[pixel], opacity, color);
  for (int i = 0; i < 3; ++i) job.painted[3 * pixel + i] = color[i];
}

}  // namespace splat
