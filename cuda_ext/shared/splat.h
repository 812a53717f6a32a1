// The maths of one splat: into the image, and its gradients back out.
#pragma once

#include "shared/maths.h"

namespace splat {

// A splat as one view sees it, in one cache line. The ray through the pixel at offset d from
// (x, y) meets the splat's plane at
//   u = (ux, uy).d / s,   v = (vx, vy).d / s,   z = depth / s,   s = 1 + (sx, sy).d,
// with u and v in standard deviations. This is the inverse of 2DGS's homography, taken about the
// splat's centre so that float32 stays exact. A gradient has the same fields.
template <class F>
struct Footprint {
  F x, y, ux, uy, vx, vy, sx, sy, depth, opacity;
  Vec3<F> color, normal;
};
static_assert(sizeof(Footprint<float>) == kRow * sizeof(float));

// Pixel centres from low to high, both included, hold all that a splat draws.
template <class F>
struct Bounds {
  F left, top, right, bottom;
  MaskOf<F> visible;
};

// A splat in the camera's frame.
template <class F>
struct Disc {
  Vec3<F> centre, ray;  // ray = centre / centre.z
  Vec3<F> tangent_u, tangent_v, normal;
  F scale_u, scale_v;
  F inverse_facing;  // 1 / (normal . ray)
  F normal_sign;
  F quaternion[4], inverse_length;  // of unit length, and 1 / its length before
};

// An edge-on splat is taken as tilted by this much; the low-pass filter then draws it.
constexpr float kMinFacing = 1e-4f;
// 2DGS's low-pass filter is a Gaussian on the screen with this inverse variance, in 1 / pixel^2.
constexpr float kFilterPrecision = 2.f;

template <class F>
SPLAT_FN Disc<F> place(const F* row, const Viewpoint& view) {
  Disc<F> disc;
  const F* q = row + kRotation;
  disc.inverse_length = 1.f / root(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]);
  for (int i = 0; i < 4; ++i) disc.quaternion[i] = q[i] * disc.inverse_length;
  const F w = disc.quaternion[0], x = disc.quaternion[1];
  const F y = disc.quaternion[2], z = disc.quaternion[3];
  const Vec3<F> u{1.f - 2.f * (y * y + z * z), 2.f * (x * y + w * z), 2.f * (x * z - w * y)};
  const Vec3<F> v{2.f * (x * y - w * z), 1.f - 2.f * (x * x + z * z), 2.f * (y * z + w * x)};
  disc.tangent_u = rotate(view.camera_from_map, u);
  disc.tangent_v = rotate(view.camera_from_map, v);
  disc.normal = cross(disc.tangent_u, disc.tangent_v);
  const F* position = row + kPosition;
  disc.centre = transform(view.camera_from_map, Vec3<F>{position[0], position[1], position[2]});
  disc.ray = disc.centre * (1.f / at_least(disc.centre.z, view.near));
  disc.scale_u = exponential(row[kLogScale]);
  disc.scale_v = exponential(row[kLogScale + 1]);
  const F facing = dot(disc.normal, disc.ray);
  const auto away = facing > 0.f;
  disc.inverse_facing =
      1.f / select(away, at_least(facing, kMinFacing), at_most(facing, -kMinFacing));
  disc.normal_sign = select(away, fill<F>(view.face_camera ? -1.f : 1.f), fill<F>(1.f));
  return disc;
}

template <class F>
SPLAT_FN Footprint<F> project(const F* row, const Disc<F>& disc, const Pinhole& camera) {
  const F across = disc.inverse_facing * (1.f / camera.fx);
  const F down = disc.inverse_facing * (1.f / camera.fy);
  const Vec3<F> u = cross(disc.tangent_v, disc.ray) * (disc.centre.z / disc.scale_u);
  const Vec3<F> v = cross(disc.ray, disc.tangent_u) * (disc.centre.z / disc.scale_v);
  Footprint<F> footprint;
  footprint.x = disc.ray.x * camera.fx + camera.cx;
  footprint.y = disc.ray.y * camera.fy + camera.cy;
  footprint.ux = u.x * across;
  footprint.uy = u.y * down;
  footprint.vx = v.x * across;
  footprint.vy = v.y * down;
  footprint.sx = disc.normal.x * across;
  footprint.sy = disc.normal.y * down;
  footprint.depth = disc.centre.z;
  const F odds = exponential(row[kLogitOpacity]);  // next to 0 for a NaN
  footprint.opacity = odds / (1.f + odds);
  footprint.color = {row[kColor], row[kColor + 1], row[kColor + 2]};
  footprint.normal = disc.normal * disc.normal_sign;
  return footprint;
}

// The exact extent, along one image axis, of the ellipse centre + u cos + v sin.
template <class F>
SPLAT_FN void extent(F u, F v, F u_depth, F v_depth, F ray, F depth, float focal, F filter_reach,
                     F& low, F& high) {
  const F a = (u - ray * u_depth) * focal, b = (v - ray * v_depth) * focal;
  const F clearance = depth * depth - u_depth * u_depth - v_depth * v_depth;
  // An ellipse that reaches behind the camera has no bounded image.
  const auto bounded = clearance > 1e-4f * depth * depth;
  const F inverse = 1.f / select(bounded, clearance, fill<F>(1.f));
  const F middle = -(a * u_depth + b * v_depth) * inverse;
  const F half = select(bounded, root(middle * middle + (a * a + b * b) * inverse), fill<F>(1e9f));
  low = smaller(middle - half, -filter_reach);
  high = larger(middle + half, filter_reach);
}

// Whether the ellipse reaches the inner side of the plane through the camera with this normal.
template <class F>
SPLAT_FN MaskOf<F> reaches(const Vec3<F>& centre, const Vec3<F>& u, const Vec3<F>& v,
                           const Vec3<float>& inward) {
  const F gap = dot(centre, inward), a = dot(u, inward), b = dot(v, inward);
  return (gap > 0.f) | (gap * gap < a * a + b * b);
}

// Whether `inside` holds for the inward normals of all four sides of the view.
template <class Inside>
SPLAT_FN auto within_sides(const Pinhole& camera, Inside inside) {
  constexpr float kMargin = 4.f;  // pixels, for the filter
  return inside(Vec3<float>{camera.fx, 0.f, camera.cx + kMargin}) &
         inside(Vec3<float>{-camera.fx, 0.f, camera.width - 1.f + kMargin - camera.cx}) &
         inside(Vec3<float>{0.f, camera.fy, camera.cy + kMargin}) &
         inside(Vec3<float>{0.f, -camera.fy, camera.height - 1.f + kMargin - camera.cy});
}

// How many standard deviations from its centre a splat is drawn, squared; a little more.
template <class F>
SPLAT_FN F squared_reach(F opacity, const Viewpoint& view) {
  return 2.f * kLn2 * log2_upper_bound(at_least(opacity * (1.f / view.min_alpha), 1.f));
}

// A quick test of the sphere round a splat. It passes all that `bound` finds visible.
template <class F>
SPLAT_FN auto may_be_visible(const F* row, const Viewpoint& view) {
  const F* position = row + kPosition;
  const Vec3<F> centre =
      transform(view.camera_from_map, Vec3<F>{position[0], position[1], position[2]});
  const F radius =
      exponential(larger(row[kLogScale], row[kLogScale + 1])) * root(squared_reach(1.f, view));
  return (centre.z > view.near) & within_sides(view.camera, [&](const Vec3<float>& inward) {
           return dot(centre, inward) + radius * root(dot(inward, inward)) > 0.f;
         });
}

template <class F>
SPLAT_FN Bounds<F> bound(const Disc<F>& disc, const Footprint<F>& f, const Viewpoint& view) {
  const Pinhole& camera = view.camera;
  const F reach = root(squared_reach(f.opacity, view));
  const F filter_reach = reach * (1.f / root(kFilterPrecision));
  const Vec3<F> u = disc.tangent_u * (disc.scale_u * reach);
  const Vec3<F> v = disc.tangent_v * (disc.scale_v * reach);
  Bounds<F> box;
  extent(u.x, v.x, u.z, v.z, disc.ray.x, f.depth, camera.fx, filter_reach, box.left, box.right);
  extent(u.y, v.y, u.z, v.z, disc.ray.y, f.depth, camera.fy, filter_reach, box.top, box.bottom);
  const float right = camera.width - 1.f, bottom = camera.height - 1.f;
  box.left = at_least(box.left + f.x, 0.f);
  box.top = at_least(box.top + f.y, 0.f);
  box.right = at_most(box.right + f.x, right);
  box.bottom = at_most(box.bottom + f.y, bottom);

  // This stops an unbounded splat beside the camera from claiming every tile.
  const auto in_frustum = within_sides(
      camera, [&](const Vec3<float>& inward) { return reaches(disc.centre, u, v, inward); });
  const F total = f.x + f.y + f.ux + f.uy + f.vx + f.vy + f.color.x + f.color.y + f.color.z;
  box.visible = (f.depth > view.near) & (f.opacity >= view.min_alpha) & in_frustum &
                (box.left <= box.right) & (box.top <= box.bottom) & (magnitude(total) < 1e18f);
  return box;
}

// A plain splat needs neither the low-pass filter nor the near plane, and s stays positive within
// three pixels of its box. Most splats are plain, and take less arithmetic.
template <class F>
SPLAT_FN auto is_plain(const Footprint<F>& f, const Bounds<F>& box, const Viewpoint& view) {
  const F across = larger(f.x - box.left, box.right - f.x) + 3.f;
  const F down = larger(f.y - box.top, box.bottom - f.y) + 3.f;
  const F sway = magnitude(f.sx) * across + magnitude(f.sy) * down;
  // The filter draws only this near the centre. There it loses even along the disc's short axis.
  const F filter_reach = root(squared_reach(f.opacity, view) * (1.f / kFilterPrecision));
  const F least_s = at_least(1.f - filter_reach * (magnitude(f.sx) + magnitude(f.sy)), 0.f);
  const F limit = kFilterPrecision * least_s * least_s;
  const F a = limit - f.ux * f.ux - f.vx * f.vx, c = limit - f.uy * f.uy - f.vy * f.vy;
  const F b = f.ux * f.uy + f.vx * f.vy;
  return (sway < 0.9f) & (f.depth > 2.f * view.near) & (a > 0.f) & (a * c > b * b);
}

// From the gradient of a footprint to those of the splat's row and of the camera's twist
// (2DGS-SLAM, equations 9 to 13).
template <class F>
SPLAT_FN void project_backward(const Disc<F>& disc, const Footprint<F>& f, const Footprint<F>& g,
                               const Viewpoint& view, F* row_gradient, F* pose_gradient) {
  const Pinhole& camera = view.camera;
  const F across = disc.inverse_facing * (1.f / camera.fx);
  const F down = disc.inverse_facing * (1.f / camera.fy);
  const F through_u = g.ux * f.ux + g.uy * f.uy, through_v = g.vx * f.vx + g.vy * f.vy;
  const F facing = keep(magnitude(disc.inverse_facing) < 0.999f / kMinFacing,
                        -(through_u + through_v + g.sx * f.sx + g.sy * f.sy) * disc.inverse_facing);
  const Vec3<F> u = Vec3<F>{g.ux * across, g.uy * down, F{}} * (f.depth / disc.scale_u);
  const Vec3<F> v = Vec3<F>{g.vx * across, g.vy * down, F{}} * (f.depth / disc.scale_v);

  const Vec3<F> tangent_u = cross(v, disc.ray), tangent_v = cross(disc.ray, u);
  const Vec3<F> normal =
      Vec3<F>{g.sx * across, g.sy * down, F{}} + disc.ray * facing + g.normal * disc.normal_sign;
  const Vec3<F> ray = cross(u, disc.tangent_v) + cross(disc.tangent_u, v) + disc.normal * facing;
  const F inverse_depth = 1.f / f.depth;
  const F x = (ray.x + g.x * camera.fx) * inverse_depth;
  const F y = (ray.y + g.y * camera.fy) * inverse_depth;
  const Vec3<F> force{
      x, y, g.depth + (through_u + through_v) * inverse_depth - x * disc.ray.x - y * disc.ray.y};
  const Vec3<F> torque = cross(disc.tangent_u, tangent_u) + cross(disc.tangent_v, tangent_v) +
                         cross(disc.normal, normal);

  const Vec3<F> about_camera = cross(disc.centre, force) + torque;
  const F twist[6] = {force.x, force.y, force.z, about_camera.x, about_camera.y, about_camera.z};
  for (int i = 0; i < 6; ++i) pose_gradient[i] = -twist[i];

  const Vec3<F> position = rotate_back(view.camera_from_map, force);
  const Vec3<F> turn = rotate_back(view.camera_from_map, torque) * (2.f * disc.inverse_length);
  const Vec3<F> axis{disc.quaternion[1], disc.quaternion[2], disc.quaternion[3]};
  const Vec3<F> axis_gradient = turn * disc.quaternion[0] + cross(turn, axis);
  row_gradient[kPosition] = position.x;
  row_gradient[kPosition + 1] = position.y;
  row_gradient[kPosition + 2] = position.z;
  row_gradient[kRotation] = -dot(turn, axis);
  row_gradient[kRotation + 1] = axis_gradient.x;
  row_gradient[kRotation + 2] = axis_gradient.y;
  row_gradient[kRotation + 3] = axis_gradient.z;
  row_gradient[kLogScale] = -through_u;
  row_gradient[kLogScale + 1] = -through_v;
  row_gradient[kLogitOpacity] = g.opacity * f.opacity * (1.f - f.opacity);
  row_gradient[kColor] = g.color.x;
  row_gradient[kColor + 1] = g.color.y;
  row_gradient[kColor + 2] = g.color.z;
  for (int i = kParameters; i < kRow; ++i) row_gradient[i] = F{};
}

}  // namespace splat
