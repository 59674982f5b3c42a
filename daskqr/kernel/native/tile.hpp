// A tile: a few hundred rows, copied into the layout that the reflectors want.
#pragma once

#include <algorithm>
#include <type_traits>

#include "simd.hpp"

namespace {

// Four reflectors by four columns is the largest square of sums that 32 registers hold.
constexpr int kPanel = 4;

// Vectors per column of a tile. An update streams two panels, 2 * 4 * 48 * 64 B = 24 KiB with
// AVX-512, which fits a 32 KiB L1. It also bounds the length of every running sum.
constexpr Index kDepth = 48;

template <class T>
constexpr Index kTileRows = kDepth * kLanes<T>;

// A matrix in the caller's memory. Strides count elements, and may be zero or negative.
template <class T>
struct Matrix {
  T* data;
  Index rows, cols, row_stride, col_stride;

  T* at(Index row, Index col) const { return data + row * row_stride + col * col_stride; }
  Matrix slice(Index first, Index most) const {
    return {at(first, 0), std::min(most, rows - first), cols, row_stride, col_stride};
  }
};

// A matrix whose columns lie apart, as Arrow keeps them.
template <class T>
struct Columns {
  static constexpr Index row_stride = 1;

  T* const* data;
  Index first_row, rows, cols;

  T* at(Index row, Index col) const { return data[col] + first_row + row; }
  Columns slice(Index first, Index most) const { return {data, first_row + first, std::min(most, rows - first), cols}; }
};

// Panel after panel; in a panel, one vector of rows from each of its columns in turn, so that
// a sweep reads a single stream. The narrow panel comes first: every panel that is updated
// is then full, and no arithmetic is spent on padding.
template <class T>
struct Tile {
  static constexpr Index kStep = kPanel * kLanes<T>;

  T* data;
  Index depth, cols;

  Tile(T* data, Index rows, Index cols) : data(data), depth(ceil_div(rows, kLanes<T>)), cols(cols) {}

  // The spare vector keeps panels from lying a multiple of 4 KiB apart, in the same cache sets.
  Index panel_stride() const { return depth * kStep + kLanes<T>; }
  Index panels() const { return ceil_div(cols, kPanel); }
  Index size() const { return panels() * panel_stride(); }
  Index unused_slots() const { return panels() * kPanel - cols; }
  Index first_col(Index panel) const { return std::max<Index>(panel * kPanel - unused_slots(), 0); }
  T* panel(Index p) const { return column(first_col(p)); }
  T* column(Index col) const {
    const std::size_t slot = col + unused_slots();
    return data + slot / kPanel * panel_stride() + slot % kPanel * kLanes<T>;
  }
  T& at(Index row, Index col) const { return column(col)[row / kLanes<T> * kStep + row % kLanes<T>]; }
};

// Transposes Keep columns, from `col` on, of the first `depth` vectors of row-major rows.
// It reads a whole vector from each row; the compiler drops the shuffles of unkept columns.
template <class T, int Keep>
void gather_columns(const Matrix<T>& a, const Tile<T>& tile, Index col, Index first, Index depth) {
  T* to[Keep];
  DASKQR_UNROLL
  for (int j = 0; j < Keep; ++j) to[j] = tile.column(col + j);
  const Index stride = a.row_stride;
  const T* from = a.at(first * kLanes<T>, col);
  for (Index v = first; v < depth; ++v) {
    Vector<T> square[kLanes<T>];
    DASKQR_UNROLL
    for (int i = 0; i < kLanes<T>; ++i, from += stride) square[i] = load(from);
    transpose<T>(square);
    DASKQR_UNROLL
    for (int j = 0; j < Keep; ++j) store(to[j] + v * tile.kStep, square[j]);
  }
}

template <class T, int Most = kLanes<T>>
void gather_some_columns(int keep, const Matrix<T>& a, const Tile<T>& tile, Index first, Index depth) {
  if (keep == Most) return gather_columns<T, Most>(a, tile, 0, first, depth);
  if constexpr (Most > 1) gather_some_columns<T, Most - 1>(keep, a, tile, first, depth);
}

// Returns how many vectors of rows it copied.
template <class T>
Index fill_from_row_major(const Matrix<T>& a, const Tile<T>& tile) {
  constexpr Index lanes = kLanes<T>;
  // Rows narrower than a vector are read past their end, so the last few are left out.
  const Index unsafe_rows = a.cols < lanes ? ceil_div(lanes - a.cols, a.row_stride) : 0;
  const Index depth = std::max<Index>(a.rows - unsafe_rows, 0) / lanes;
  const int odd_cols = a.cols % lanes;
  // Neighbouring squares share cache lines: go across in bands that stay in L1.
  const Index band = a.cols <= lanes ? kDepth : 4;
  for (Index first = 0; first < depth; first += band) {
    const Index last = std::min(first + band, depth);
    gather_some_columns(odd_cols, a, tile, first, last);
    for (Index col = odd_cols; col < a.cols; col += lanes) gather_columns<T, lanes>(a, tile, col, first, last);
  }
  return depth;
}

template <class T, class Source>
Index fill_from_column_major(const Source& a, const Tile<T>& tile) {
  const Index depth = a.rows / kLanes<T>;
  for (Index col = 0; col < a.cols; ++col) {
    const T* from = a.at(0, col);
    T* to = tile.column(col);
    for (Index v = 0; v < depth; ++v) store(to + v * tile.kStep, load(from + v * kLanes<T>));
  }
  return depth;
}

// Rows keep their order whatever the strides, so the result's bits do not depend on them.
template <class T, class Source>
void fill(const Source& a, const Tile<T> tile) {
  Index done = 0;
  if (a.row_stride == 1)
    done = fill_from_column_major(a, tile);
  else if constexpr (std::is_same_v<Source, Matrix<T>>)
    done = a.col_stride == 1 && a.row_stride > 0 ? fill_from_row_major(a, tile) : 0;
  for (Index v = done; v < tile.depth; ++v) {
    const Index rows = std::min<Index>(kLanes<T>, a.rows - v * kLanes<T>);
    for (Index col = 0; col < a.cols; ++col) {
      const T* from = a.at(v * kLanes<T>, col);
      T* to = tile.column(col) + v * tile.kStep;
      store(to, Vector<T>{});
      for (Index i = 0; i < rows; ++i) to[i] = from[i * a.row_stride];
    }
  }
}

// Copies the tile's last out.cols columns to row-major `out`.
template <class T>
void drain(const Tile<T> tile, const Matrix<T>& out) {
  constexpr Index lanes = kLanes<T>;
  const Index skip = tile.cols - out.cols;
  const Index depth = out.cols < lanes ? 0 : out.rows / lanes;
  for (Index v = 0; v < depth; ++v)
    for (Index next = 0; next < out.cols; next += lanes) {
      const Index col = std::min(next, out.cols - lanes);
      Vector<T> square[lanes];
      DASKQR_UNROLL
      for (int j = 0; j < lanes; ++j) square[j] = load(tile.column(skip + col + j) + v * tile.kStep);
      transpose<T>(square);
      DASKQR_UNROLL
      for (int i = 0; i < lanes; ++i) store(out.at(v * lanes + i, col), square[i]);
    }
  for (Index row = depth * lanes; row < out.rows; ++row)
    for (Index col = 0; col < out.cols; ++col) *out.at(row, col) = tile.at(row, skip + col);
}

// Hands out the next tile's memory in pieces the size of one column of a tile. A loop
// prefetches one piece as it runs, so that reading overlaps with arithmetic.
template <class T>
class Lookahead {
 public:
  Lookahead() = default;
  explicit Lookahead(const Matrix<T>& next) : next_(next.data) {
    const bool packed_rows = next.col_stride == 1 && next.row_stride <= 2 * next.cols && next.row_stride > 0;
    if (next.rows < kTileRows<T>) return;
    if (packed_rows) left_ = next.row_stride, step_ = kTileRows<T>;
    if (next.row_stride == 1) left_ = next.cols, step_ = next.col_stride;
  }
  explicit Lookahead(const Columns<T>& next) : columns_(next.data), left_(next.cols), step_(next.first_row) {}

  // Once all is handed out it returns `idle`, memory already in cache, to spare loops a branch.
  const T* take(const T* idle) {
    if (taken_ >= left_) return idle;
    return columns_ ? columns_[taken_++] + step_ : next_ + step_ * taken_++;
  }

 private:
  const T* next_ = nullptr;
  T* const* columns_ = nullptr;  // if set, step_ is the row at which the tile starts
  Index taken_ = 0, left_ = 0, step_ = 0;
};

template <class T>
DASKQR_INLINE void prefetch(const T* piece, Index v) {
  __builtin_prefetch(piece + v * kLanes<T>, 0, 2);  // into L2, leaving L1 to the panels
}

}  // namespace
