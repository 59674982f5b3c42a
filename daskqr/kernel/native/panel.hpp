// Householder reflectors for one panel of a tile, and making them.
//
// Reflector j acts on row j of R and on the tile, along the tile's column x, which is never
// rescaled. It is the usual one, followed by a change of sign that keeps R's diagonal positive.
// With the diagonal growing from a to b, and a column that is r in R and c in the tile:
//
//     r' = r + (x.c - (b - a) r) / b        c' = c - x (r + r') / (a + b)
//
// Both are written as increments, so the many reflectors that change little also round little.
#pragma once

#include <cmath>
#include <type_traits>

#include "source.hpp"

namespace {

// Sums of squares are exact to rounding between kTiny and kHuge: they leave 2^16 of room
// above the subnormals and below overflow. A column whose squares sum to less than kTiny is
// far below one rounding error of an entry of size kSafe.
template <class T>
struct Range;
template <>
struct Range<float> {
  static constexpr float kTiny = 0x1p-110f, kHuge = 0x1p110f, kSafe = 0x1p-25f;
};
template <>
struct Range<double> {
  static constexpr double kTiny = 0x1p-1006, kHuge = 0x1p1006, kSafe = 0x1p-440;
};

template <class T>
struct Reflector {
  T growth = 0, over_diagonal = 0, over_sum = 0;  // b - a, 1 / b and 1 / (a + b); zeros do nothing

  // Given x.c, updates r and finds the multiple of x to take from c. The transpose is the
  // same with x negated.
  template <bool Transposed, class V>
  DASKQR_INLINE void apply(V& r, const V& product, V& multiple) const {
    const V before = r;
    r += ((Transposed ? -product : product) - growth * r) * over_diagonal;
    multiple = (before + r) * (Transposed ? -over_sum : over_sum);
  }
};

constexpr int pair_index(int i, int j) { return i * (i - 1) / 2 + j; }  // for j < i

template <class T>
struct Reflectors {
  Reflector<T> of[kPanel];
  T overlap[pair_index(kPanel, 0)];  // the products of the panel's columns
  T depth;                           // the vectors below these are zero, and are skipped
};

// A triangle's zeros cost nothing, since each panel finds where its own numbers end.
template <class T>
DASKQR_INLINE Index nonzero_depth(const T* panel, Index width, Index depth) {
  for (; depth > 0; --depth)
    for (Index i = 0; i < width * kLanes<T>; ++i)
      if (panel[(depth - 1) * Tile<T>::kStep + i] != 0) return depth;
  return 0;
}

// Whether column `col`, too small to square, may be treated as zero in this tile.
template <class T>
DASKQR_NOINLINE bool negligible(const Matrix<T>& r, Index col, const T* column, Index depth) {
  bool all_zero = true;
  for (Index row = col; row >= 0; --row) {
    if (std::abs(*r.at(row, col)) >= Range<T>::kSafe) return true;
    all_zero &= *r.at(row, col) == 0;
  }
  for (Index v = 0; v < depth; ++v)
    for (int i = 0; i < kLanes<T>; ++i) all_zero &= column[v * Tile<T>::kStep + i] == 0;
  return all_zero;
}

// Calls body(first, end, add) for each stretch of the vectors below `depth`. add(total, part) sums them up.
template <class Body>
DASKQR_INLINE void in_stretches(Index depth, Body body) {
  static_assert(kDepth <= 2 * kStretch);
  body(0, std::min(depth, kStretch), [](auto& total, const auto& part) DASKQR_ALWAYS { total = part; });
  if constexpr (kDepth > kStretch)
    body(kStretch, std::max(depth, kStretch), [](auto& total, const auto& part) DASKQR_ALWAYS { total += part; });
}

// Applies reflector J - 1 to the later columns and adds up column J's products with all.
template <class T, int Width, int J>
DASKQR_INLINE void sweep_step(T* row, const T* multiple, Vector<T>* sums) {
  Vector<T> x[Width];
  DASKQR_UNROLL
  for (int k = 0; k < Width; ++k) x[k] = load(row + k * kLanes<T>);
  if constexpr (J > 0) {
    DASKQR_UNROLL
    for (int k = J; k < Width; ++k) store(row + k * kLanes<T>, x[k] -= x[J - 1] * multiple[k]);
  }
  DASKQR_UNROLL
  for (int k = 0; k < Width; ++k) sums[k] += x[J] * x[k];
}

// Factors the panel that starts at column `col`, with one sweep per column.
// Returns false if its numbers are out of range, or not finite.
template <class T, int Width, int J = 0>
DASKQR_INLINE bool factor_panel(T* panel, Index depth, const Matrix<T>& r, Index col, Reflectors<T>& h,
                                Lookahead& ahead, const T* multiple = nullptr) {
  constexpr Index step = Tile<T>::kStep;
  const char* piece = ahead.take(panel);
  Vector<T> sums[kPanel] = {};
  in_stretches(depth, [&](Index v, Index end, auto add) DASKQR_ALWAYS {
    // Two sets of sums hide the latency of the multiply-add.
    Vector<T> even[kPanel] = {}, odd[kPanel] = {};
    for (; v + 1 < end; v += 2) {
      prefetch(piece, v);
      sweep_step<T, Width, J>(panel + v * step, multiple, even);
      if (DASKQR_VECTOR_BYTES == kLineBytes) prefetch(piece, v + 1);
      sweep_step<T, Width, J>(panel + (v + 1) * step, multiple, odd);
    }
    if (v < end) sweep_step<T, Width, J>(panel + v * step, multiple, even);
    DASKQR_UNROLL
    for (int k = 0; k < Width; ++k) add(sums[k], even[k] + odd[k]);
  });
  const Sums<T, ceil_power_of_two(Width)> products(sums);

  T* r_row = r.at(col + J, col);
  const T squares = products.of[J], old_diagonal = r_row[J];
  Reflector<T> reflector;
  if (squares < Range<T>::kTiny) {
    if (!negligible(r, col + J, panel + J * kLanes<T>, depth)) return false;
  } else {
    const T total = old_diagonal * old_diagonal + squares;
    if (!(total < Range<T>::kHuge)) return false;
    const T diagonal = r_row[J] = std::sqrt(total);
    const T over_sum = 1 / (old_diagonal + diagonal);
    reflector = {squares * over_sum, 1 / diagonal, over_sum};  // b - a, without cancellation
  }
  h.of[J] = reflector;
  DASKQR_UNROLL
  for (int k = 0; k < J; ++k) h.overlap[pair_index(J, k)] = products.of[k];
  if constexpr (J + 1 < Width) {
    T next[Width];
    DASKQR_UNROLL
    for (int k = J + 1; k < Width; ++k) reflector.template apply<false>(r_row[k], products.of[k], next[k]);
    return factor_panel<T, Width, J + 1>(panel, depth, r, col, h, ahead, next);
  }
  return true;
}

// Calls `body` with a panel's width as a compile-time constant.
template <class Body>
DASKQR_INLINE auto with_width(Index width, Body body) {
  static_assert(kPanel == 4);
  if (width == 4) return body(std::integral_constant<int, 4>{});
  if (width == 3) return body(std::integral_constant<int, 3>{});
  if (width == 2) return body(std::integral_constant<int, 2>{});
  return body(std::integral_constant<int, 1>{});
}

}  // namespace
