// Puts the entries of a tile in order of depth.
#pragma once

#include <algorithm>
#include <utility>

#include "cpu/kernels.h"

namespace splat::cpu {

// Stable. Positive floats are ordered as their bits are. Two passes of a radix sort on the highest
// bits that differ leave few entries out of place, and insertion mends those.
inline void sort_by_depth(TileEntry* entries, TileEntry* space, int count) {
  constexpr int kFew = 24;
  if (count > kFew) {
    uint64_t low = UINT32_MAX, high = 0;  // wide, or the compiler makes slow vectors of this loop
    for (int i = 0; i < count; ++i) {
      low = std::min<uint64_t>(low, entries[i].depth_bits);
      high = std::max<uint64_t>(high, entries[i].depth_bits);
    }
    const int shift = std::max(16 - __builtin_clz((high - low) | 1), 0);
    const auto key = [=](const TileEntry& entry) {
      return uint32_t(entry.depth_bits - low) >> shift;
    };
    uint32_t minor[256] = {}, major[256] = {};
    for (int i = 0; i < count; ++i) {
      const uint32_t digits = key(entries[i]);
      ++minor[digits & 255], ++major[digits >> 8];
    }
    for (uint32_t digit = 0, a = 0, b = 0; digit < 256; ++digit)
      a += std::exchange(minor[digit], a), b += std::exchange(major[digit], b);
    for (int i = 0; i < count; ++i) space[minor[key(entries[i]) & 255]++] = entries[i];
    for (int i = 0; i < count; ++i) entries[major[key(space[i]) >> 8]++] = space[i];
    if (shift == 0) return;
    // A run of equal keys that is too long for insertion covers one of these steps.
    for (int at = 0; at + kFew < count; at += kFew) {
      const uint32_t same = key(entries[at]);
      if (key(entries[at + kFew]) != same) continue;
      int first = at, end = at + kFew;
      while (first > 0 && key(entries[first - 1]) == same) --first;
      while (end < count && key(entries[end]) == same) ++end;
      sort_by_depth(entries + first, space, end - first);
      at = end - kFew;
    }
  }
  for (int i = 1; i < count; ++i) {
    const TileEntry entry = entries[i];
    if (entries[i - 1].depth_bits <= entry.depth_bits) continue;
    int to = i;
    for (; to > 0 && entries[to - 1].depth_bits > entry.depth_bits; --to)
      entries[to] = entries[to - 1];
    entries[to] = entry;
  }
}

}  // namespace splat::cpu
