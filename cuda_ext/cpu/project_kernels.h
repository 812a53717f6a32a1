// Splats into the image and gradients back out, one splat in each lane.
#pragma once

#include "cpu/kernels.h"
#include "cpu/lanes.h"
#include "shared/adam.h"
#include "shared/blend.h"

namespace splat::cpu {
namespace {

// Reads a struct of lanes as its fields in order.
template <class Fields>
SPLAT_FN void unpack(const Fields& fields, Lanes* lanes) {
  memcpy(lanes, &fields, sizeof fields);
}

SPLAT_FN auto rounded_up(Lanes x) {
  const Lanes down = to_float(truncated(x));
  return truncated(down + keep(down < x, fill<Lanes>(1.f)));
}

// Lists the items whose spheres reach into the view. Most that are given do not.
int cull(const Scene& scene, int first, int count, int32_t* items) {
  constexpr int kAhead = 48;
  const Viewpoint view = scene.view;
  const float* params = scene.params;
  int32_t rows[kChunk + kAhead + kLanes];
  memcpy(rows, scene.rows + first, count * sizeof *rows);
  for (int i = 0; i < kAhead + kLanes; ++i) rows[count + i] = rows[count - 1];
  int kept = 0;
  for (int start = 0; start < count; start += kLanes) {
    Lanes row[kRow];
    load_records<kRow>([&](int i) { return params + ptrdiff_t{rows[start + i]} * kRow; }, row);
    for (int i = 0; i < kLanes; ++i)
      __builtin_prefetch(params + ptrdiff_t{rows[start + kAhead + i]} * kRow);
    const uint32_t near_view =
        bits_of(may_be_visible(row, view) & (lane_numbers() < static_cast<float>(count - start)));
    for (int i = 0; i < kLanes; ++i) {
      items[kept] = first + start + i;
      kept += near_view >> i & 1;
    }
  }
  return kept;
}

int project_chunk(const Scene& given, int first, int listed) {
  const Scene scene = given;
  const Viewpoint& view = scene.view;
  int32_t items[kChunk + kLanes];
  const int count = cull(scene, first, listed, items);
  for (int i = 0; count && i < kLanes; ++i) items[count + i] = items[count - 1];
  int end = first;
  for (int start = 0; start < count; start += kLanes) {
    Lanes row[kRow];
    load_records<kRow>(
        [&](int i) { return scene.params + ptrdiff_t{scene.rows[items[start + i]]} * kRow; }, row);
    const Disc<Lanes> disc = place(row, view);
    const Footprint<Lanes> footprint = project(row, disc, view.camera);
    const Bounds<Lanes> box = bound(disc, footprint, view);
    const auto left = rounded_up(keep(box.visible, box.left));
    const auto top = rounded_up(keep(box.visible, box.top));
    const auto right = truncated(keep(box.visible, box.right));
    const auto bottom = truncated(keep(box.visible, box.bottom));
    const uint32_t shown = bits_of(box.visible & (left <= right) & (top <= bottom) &
                                   (lane_numbers() < static_cast<float>(count - start)));
    Lanes placement[] = {from_bits(left | top << 16), from_bits(right | bottom << 16),
                         load(reinterpret_cast<float*>(items + start)),
                         select(is_plain(footprint, box, view), -footprint.depth, footprint.depth)};
    Row nowhere;
    float *footprints[kLanes], *placements[kLanes];
    for (int i = 0; i < kLanes; ++i) {
      const bool kept = shown >> i & 1;
      footprints[i] = kept ? scene.footprints[end].values : nowhere.values;
      placements[i] = kept ? reinterpret_cast<float*>(scene.placements + end) : nowhere.values;
      end += kept;
    }
    unpack(footprint, row);
    store_records<kRow>(row, [&](int i) { return footprints[i]; });
    store_records<4>(placement, [&](int i) { return placements[i]; });
  }
  return end - first;
}

void project_chunk_backward(const Scene& given, uint32_t first_slot, uint32_t end_slot,
                            uint32_t* list, const float* contributions, const GradientSink& sink,
                            float* pose_gradient) {
  const Scene scene = given;
  const Viewpoint& view = scene.view;
  const float least = sink.optimizer ? kMinStepContribution : 0.f;
  // The slots that drew something, and their items. Those of one item lie together. `list` ends
  // up with twice each slot's index, and 1 more for an item's first.
  int32_t items[kChunk + 1];
  int ends[kChunk + 1], count = 0, drawn = 0, listed = 0;
  for (uint32_t slot = first_slot; slot < end_slot; ++slot) {
    list[drawn] = slot;
    drawn += to_bits(scene.slots[slot].weight) > 0;
  }
  for (int32_t i = 0, last = -1; i < drawn; ++i) {
    const int32_t item = scene.slots[list[i]].item;
    const int counts = contributions[item] > least, begins = counts & (item != last);
    list[listed] = list[i] << 1 | begins;
    items[count] = item, ends[count] = listed;
    listed += counts, count += begins, last = item;
  }
  ends[count] = listed;

  Lanes pose_sums[6] = {};
  for (int start = 0; start < count; start += kLanes) {
    const int used = smaller(kLanes, count - start);
    ptrdiff_t offsets[kLanes];
    float weights[kLanes];
    for (int i = 0; i < kLanes; ++i) {
      const int32_t item = items[start + smaller(i, used - 1)];
      offsets[i] = ptrdiff_t{scene.rows[item]} * kRow;
      weights[i] = contributions[item];
      const ptrdiff_t coming =
          ptrdiff_t{scene.rows[items[smaller(start + i + 16, count - 1)]]} * kRow;
      __builtin_prefetch(scene.params + coming);
      if (sink.optimizer) {
        __builtin_prefetch(sink.moments + 2 * coming);
        __builtin_prefetch(sink.moments + 2 * coming + kRow);
      }
    }
    // One flat loop, since the number of a splat's slots cannot be predicted.
    Row sums[kLanes + 1];
    Lanes sum[kRow / kLanes] = {};
    int lane = 0;
    for (int at = ends[start]; at < ends[start + used]; ++at) {
      __builtin_prefetch(scene.slot_gradients + (list[smaller(at + 32, listed - 1)] >> 1));
      const int32_t same = (list[at] & 1) - 1;
      lane += list[at] & 1;
      const float* part = scene.slot_gradients[list[at] >> 1].values;
      for (int k = 0; k < kRow / kLanes; ++k) {
        sum[k] = from_bits(to_bits(sum[k]) & same) + load(part + k * kLanes);
        store(sums[lane].values + k * kLanes, sum[k]);
      }
    }
    Lanes fields[kRow];
    load_records<kRow>([&](int i) { return sums[smaller(i + 1, used)].values; }, fields);
    Footprint<Lanes> gradient;
    memcpy(&gradient, fields, sizeof gradient);

    Lanes row[kRow], row_gradient[kRow], pose[6];
    load_records<kRow>([&](int i) { return scene.params + offsets[i]; }, row);
    const Disc<Lanes> disc = place(row, view);
    const Footprint<Lanes> footprint = project(row, disc, view.camera);
    finish_gradient(footprint, gradient);
    project_backward(disc, footprint, gradient, view, row_gradient, pose);
    for (int i = 0; i < 6; ++i)
      pose_sums[i] += keep(lane_numbers() < static_cast<float>(used), pose[i]);

    if (sink.optimizer) {
      Lanes moments[2 * kRow];
      const auto moments_of = [&](int i) { return sink.moments + 2 * offsets[i]; };
      load_records<2 * kRow>(moments_of, moments);
      adam_step(row, row_gradient, moments, moments + kRow, load(weights), *sink.optimizer);
      store_records<2 * kRow>(moments, moments_of);
      store_records<kRow>(row, [&](int i) { return sink.params + offsets[i]; });
    } else if (sink.row_gradients) {
      store_records<kRow>(row_gradient, [&](int i) {
        return sink.row_gradients + ptrdiff_t{items[start + smaller(i, used - 1)]} * kRow;
      });
    }
  }
  for (int i = 0; i < 6; ++i) pose_gradient[i] = total(pose_sums[i]);
}

}  // namespace
}  // namespace splat::cpu
