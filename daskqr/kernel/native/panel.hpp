// Householder reflectors for one panel of a tile: making them, and applying them.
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

#include "tile.hpp"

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

  // Given x.c, updates r and returns the multiple of x to take from c. The transpose is the
  // same with x negated.
  template <bool Transposed, class V>
  DASKQR_INLINE V apply(V& r, V product) const {
    const V before = r;
    r += ((Transposed ? -product : product) - growth * r) * over_diagonal;
    return (before + r) * (Transposed ? -over_sum : over_sum);
  }
};

template <class T>
struct Reflectors {
  Reflector<T> of[kPanel];
  T overlap[kPanel][kPanel];  // [i][j], j < i: the product of columns i and j
};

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
                                Lookahead<T>& ahead, const T* multiple = nullptr) {
  constexpr Index step = Tile<T>::kStep;
  // Two sets of sums hide the latency of the multiply-add.
  Vector<T> even[kPanel] = {}, odd[kPanel] = {};
  const T* piece = ahead.take(panel);
  Index v = 0;
  for (; v + 1 < depth; v += 2) {
    prefetch(piece, v);
    sweep_step<T, Width, J>(panel + v * step, multiple, even);
    prefetch(piece, v + 1);
    sweep_step<T, Width, J>(panel + (v + 1) * step, multiple, odd);
  }
  if (v < depth) sweep_step<T, Width, J>(panel + v * step, multiple, even);
  DASKQR_UNROLL
  for (int k = 0; k < Width; ++k) even[k] += odd[k];
  const Sums<T, ceil_power_of_two(Width)> products(even);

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
  for (int k = 0; k < J; ++k) h.overlap[J][k] = products.of[k];
  if constexpr (J + 1 < Width) {
    T next[Width];
    DASKQR_UNROLL
    for (int k = J + 1; k < Width; ++k) next[k] = reflector.template apply<false>(r_row[k], products.of[k]);
    return factor_panel<T, Width, J + 1>(panel, depth, r, col, h, ahead, next);
  }
  return true;
}

// Columns updated at once: their sums with four reflectors take half of the registers.
constexpr int kStrip = DASKQR_REGISTERS / 2 / kPanel;

// Applies a panel's reflectors to kStrip columns, and to the rows of R above them at `top`.
// Factoring applies them in order; forming Q applies them Backward.
template <class T, int Width, bool Backward>
DASKQR_INLINE void reflect_strip(const T* panel, const Reflectors<T>& h, T* strip, Index depth, T* top,
                                 Index top_stride, const T* piece) {
  constexpr Index step = Tile<T>::kStep, lanes = kLanes<T>;
  constexpr int sum_count = ceil_power_of_two(Width * kStrip);
  DASKQR_UNROLL
  for (int i = 0; i < Width; ++i) __builtin_prefetch(top + i * top_stride + kStrip - 1, 1);

  Vector<T> sums[sum_count] = {};
  for (Index v = 0; v < depth; ++v) {
    Vector<T> c[kStrip];
    DASKQR_UNROLL
    for (int k = 0; k < kStrip; ++k) c[k] = load(strip + v * step + k * lanes);
    DASKQR_UNROLL
    for (int i = 0; i < Width; ++i) {
      const Vector<T> x = load(panel + v * step + i * lanes);
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k) sums[i * kStrip + k] += x * c[k];
    }
  }
  const Sums<T, sum_count> products(sums);

  // Each product is corrected for what the reflectors before it will do to the strip.
  Vector<T, kStrip> multiple[Width];
  DASKQR_UNROLL
  for (int turn = 0; turn < Width; ++turn) {
    const int i = Backward ? Width - 1 - turn : turn;
    Vector<T, kStrip> above = load<T, kStrip>(top + i * top_stride);
    Vector<T, kStrip> product = load<T, kStrip>(products.of + i * kStrip);
    DASKQR_UNROLL
    for (int earlier = 0; earlier < turn; ++earlier) {
      const int j = Backward ? Width - 1 - earlier : earlier;
      product -= h.overlap[std::max(i, j)][std::min(i, j)] * multiple[j];
    }
    multiple[i] = h.of[i].template apply<Backward>(above, product);
    store(top + i * top_stride, above);
  }

  for (Index v = 0; v < depth; ++v) {
    prefetch(piece, v);
    Vector<T> c[kStrip];
    DASKQR_UNROLL
    for (int k = 0; k < kStrip; ++k) c[k] = load(strip + v * step + k * lanes);
    DASKQR_UNROLL
    for (int i = 0; i < Width; ++i) {
      const Vector<T> x = load(panel + v * step + i * lanes);
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k) c[k] -= x * multiple[i][k];
    }
    DASKQR_UNROLL
    for (int k = 0; k < kStrip; ++k) store(strip + v * step + k * lanes, c[k]);
  }
}

// Applies a panel's reflectors to panels [first, last) of `target`, and to the row `top` of
// the matrix above it and the next Width - 1.
template <class T, int Width, bool Backward>
DASKQR_NOINLINE void reflect_panels(const T* panel, const Reflectors<T>& h, const Tile<T> target, Index first,
                                    Index last, Index depth, T* top, Index top_stride, Lookahead<T>& ahead) {
  for (Index p = first; p < last; ++p)
    for (int k = 0; k < kPanel; k += kStrip)
      reflect_strip<T, Width, Backward>(panel, h, target.panel(p) + k * kLanes<T>, depth,
                                        top + target.first_col(p) + k, top_stride, ahead.take(panel));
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
