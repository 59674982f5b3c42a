// Applying a panel's reflectors to other panels: nearly all of the arithmetic.
#pragma once

#include "panel.hpp"

namespace {

// Columns updated at once: their sums with four reflectors take half of the registers.
constexpr int kStrip = DASKQR_REGISTERS / 2 / kPanel;

// Factoring applies reflectors Forward, and Q applies them Backward. OntoZeros is Backward on
// columns that stand for zeros, and are only written.
enum Pass { kForward, kBackward, kOntoZeros };

// Calls body(v) for each v below `depth`, and prefetches `piece`, if any, on the way.
template <class Body>
DASKQR_INLINE void down_the_tile(Index depth, const char* piece, Body body) {
  constexpr int per_line = kLineBytes / DASKQR_VECTOR_BYTES, unrolled = per_line == 1 ? 2 : 4;
  const Index whole = depth & -unrolled;
  for (Index v = 0; v < whole; v += unrolled) {
    DASKQR_UNROLL
    for (int i = 0; i < unrolled; ++i) {
      if (piece && i % per_line == 0) prefetch(piece, v + i);
      body(v + i);
    }
  }
  for (Index v = whole; v < depth; ++v) body(v);
}

// sums[i * kPanel + k] gets the products of the panel's column i with the strip's column k.
template <class T, int Width>
DASKQR_INLINE void strip_products(const T* panel, const T* strip, Index depth, Vector<T>* sums) {
  constexpr Index step = Tile<T>::kStep, lanes = kLanes<T>;
  in_stretches(depth, [&](Index first, Index end, auto add) DASKQR_ALWAYS {
    const T *xs = panel + first * step, *cs = strip + first * step;
    Vector<T> partial[Width][kStrip] = {};
    down_the_tile(end - first, nullptr, [&](Index v) DASKQR_ALWAYS {
      Vector<T> c[kStrip];
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k) c[k] = load(cs + v * step + k * lanes);
      DASKQR_UNROLL
      for (int i = 0; i < Width; ++i) {
        const Vector<T> x = pinned(load(xs + v * step + i * lanes));
        DASKQR_UNROLL
        for (int k = 0; k < kStrip; ++k) partial[i][k] = held(partial[i][k] + x * c[k]);
      }
    });
    DASKQR_UNROLL
    for (int i = 0; i < Width * kStrip; ++i)
      add(sums[i / kStrip * kPanel + i % kStrip], partial[i / kStrip][i % kStrip]);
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
      const bool skips_zeros = kNeon && P == kOntoZeros && i == 0;  // clearing a register would take a multiply's turn
      DASKQR_UNROLL
      for (int k = 0; k < kStrip; ++k)
        c[k] = skips_zeros ? held(x * -multiple[i][k]) : pinned(c[k] - x * multiple[i][k]);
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

  Vector<T> sums[sum_count];
  DASKQR_UNROLL
  for (int i = P == kOntoZeros ? 0 : Width * kPanel; i < sum_count; ++i) sums[i] = Vector<T>{};
  _Pragma("GCC unroll 1")  // it would only double the time to compile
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
  _Pragma("GCC unroll 1")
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

}  // namespace
