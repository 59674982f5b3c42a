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
  // Two sets of sums hide the latency of the multiply-add.
  Vector<T> even[kPanel] = {}, odd[kPanel] = {};
  const char* piece = ahead.take(panel);
  Index v = 0;
  for (; v + 1 < depth; v += 2) {
    prefetch(piece, v);
    sweep_step<T, Width, J>(panel + v * step, multiple, even);
    if (DASKQR_VECTOR_BYTES == kLineBytes) prefetch(piece, v + 1);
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
  for (int k = 0; k < J; ++k) h.overlap[pair_index(J, k)] = products.of[k];
  if constexpr (J + 1 < Width) {
    T next[Width];
    DASKQR_UNROLL
    for (int k = J + 1; k < Width; ++k) reflector.template apply<false>(r_row[k], products.of[k], next[k]);
    return factor_panel<T, Width, J + 1>(panel, depth, r, col, h, ahead, next);
  }
  return true;
}

// Columns updated at once: their sums with four reflectors take half of the registers.
constexpr int kStrip = DASKQR_REGISTERS / 2 / kPanel;

// Factoring applies reflectors Forward, and Q applies them Backward. OntoZeros is Backward on
// columns that stand for zeros, and are only written.
enum Pass { kForward, kBackward, kOntoZeros };

// Calls body(v) for each v below `depth`, and prefetches `piece`, if any, on the way.
template <class Body>
DASKQR_INLINE void down_the_tile(Index depth, const char* piece, Body body) {
  constexpr int per_line = kLineBytes / DASKQR_VECTOR_BYTES, unrolled = 2 * per_line;
  Index v = 0;
  for (; v + unrolled <= depth; v += unrolled) {
    DASKQR_UNROLL
    for (int i = 0; i < unrolled; ++i) {
      if (piece && i % per_line == 0) prefetch(piece, v + i);
      body(v + i);
    }
  }
  for (; v < depth; ++v) body(v);
}

// sums[i * kPanel + k] gets the products of the panel's column i with the strip's column k.
template <class T, int Width>
DASKQR_INLINE void strip_products(const T* panel, const T* strip, Index depth, Vector<T>* sums) {
  constexpr Index step = Tile<T>::kStep, lanes = kLanes<T>;
  down_the_tile(depth, nullptr, [&](Index v) DASKQR_ALWAYS {
    Vector<T> c[kStrip];
    DASKQR_UNROLL
    for (int k = 0; k < kStrip; ++k) c[k] = load(strip + v * step + k * lanes);
    DASKQR_UNROLL
    for (int i = 0; i < Width; ++i) {
      const Vector<T> x = pinned(load(panel + v * step + i * lanes));
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k) sums[i * kPanel + k] += x * c[k];
    }
  });
}

// Takes multiple[i * kPanel + k] of the panel's column i from the strip's column k.
template <class T, int Width, Pass P>
DASKQR_INLINE void update_strip(const T* panel, T* strip, Index depth, const T* multiples, const char* piece) {
  constexpr Index step = Tile<T>::kStep, lanes = kLanes<T>;
  if (!piece) __builtin_unreachable();
  Vector<T> multiple[Width][kStrip];
  DASKQR_UNROLL
  for (int i = 0; i < Width * kStrip; ++i)
    multiple[i / kStrip][i % kStrip] = multiples[i / kStrip * kPanel + i % kStrip] - Vector<T>{};
  down_the_tile(depth, piece, [&](Index v) DASKQR_ALWAYS {
    Vector<T> c[kStrip] = {};
    DASKQR_UNROLL
    for (int k = 0; k < kStrip * (P != kOntoZeros); ++k) c[k] = pinned(load(strip + v * step + k * lanes));
    DASKQR_UNROLL
    for (int i = 0; i < Width; ++i) {
      const Vector<T> x = pinned(load(panel + v * step + i * lanes));
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k) c[k] = pinned(c[k] - x * multiple[i][k]);
    }
    DASKQR_UNROLL
    for (int k = 0; k < kStrip; ++k) store(strip + v * step + k * lanes, c[k]);
  });
}

// Applies a panel's reflectors to a whole panel `target`, and to the rows of R above it at `top`.
template <class T, int Width, Pass P>
DASKQR_INLINE void reflect_panel(const T* panel, const Reflectors<T>& h, T* target, Index depth, T* top,
                                 Index top_stride, Lookahead& ahead) {
  constexpr int sum_count = ceil_power_of_two(Width * kPanel);
  constexpr bool backward = P != kForward;
  DASKQR_UNROLL
  for (int i = 0; i < Width; ++i) __builtin_prefetch(top + i * top_stride + kPanel - 1, 1);

  Vector<T> sums[sum_count] = {};
  DASKQR_UNROLL
  for (int k = 0; k < kPanel * (P != kOntoZeros); k += kStrip)
    strip_products<T, Width>(panel, target + k * kLanes<T>, depth, sums + k);
  const Sums<T, sum_count> products(sums);

  // Each product is corrected for what the reflectors before it will do to the target. These steps
  // wait for each other, so all strips share them.
  Vector<T, kPanel> multiple[Width];
  DASKQR_UNROLL
  for (int turn = 0; turn < Width; ++turn) {
    const int i = backward ? Width - 1 - turn : turn;
    Vector<T, kPanel> above, product;
    std::memcpy(&above, top + i * top_stride, sizeof above);
    std::memcpy(&product, products.of + i * kPanel, sizeof product);
    DASKQR_UNROLL
    for (int earlier = 0; earlier < turn; ++earlier) {
      const int j = backward ? Width - 1 - earlier : earlier;
      product -= h.overlap[pair_index(std::max(i, j), std::min(i, j))] * multiple[j];
    }
    h.of[i].template apply<backward>(above, product, multiple[i]);
    std::memcpy(top + i * top_stride, &above, sizeof above);
  }

  T multiples[Width * kPanel];
  std::memcpy(multiples, multiple, sizeof multiples);
  DASKQR_UNROLL
  for (int k = 0; k < kPanel; k += kStrip)
    update_strip<T, Width, P>(panel, target + k * kLanes<T>, depth, multiples + k, ahead.take(panel));
}

// The same for panels [first, last) of a tile. `top` is a row of the matrix above it, and Width - 1 follow.
template <class T, int Width, Pass P>
DASKQR_NOINLINE void reflect_panels(const T* panel, const Reflectors<T>& h, const Tile<T> target, Index first,
                                    Index last, T* top, Index top_stride, Lookahead& ahead) {
  const Index depth = P == kOntoZeros ? target.depth : std::min<Index>(h.depth, target.depth);
  for (Index p = first; p < last && depth > 0; ++p)
    reflect_panel<T, Width, P>(panel, h, target.panel(p), depth, top + target.first_col(p), top_stride, ahead);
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
