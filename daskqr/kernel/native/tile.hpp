// A tile: a few hundred rows, copied into the layout that the reflectors want.
#pragma once

#include <algorithm>
#include <memory>

#include "simd.hpp"

namespace {

// Four reflectors by four columns is the largest square of sums that 32 registers hold.
constexpr int kPanel = 4;

// Vectors per column of a tile. An update streams two panels, which with columns of 3 KiB fit a
// 32 KiB L1.
constexpr Index kDepth = DASKQR_VECTOR_BYTES == 64 ? 48 : 96;

// The most terms in a running sum. On constant columns, twice as many would double the error.
constexpr Index kStretch = 48;

template <class T>
constexpr Index kTileRows = kDepth * kLanes<T>;

constexpr Index kLineBytes = 64;

// Squares that lie side by side share cache lines, so a transposition goes across in bands of this many.
constexpr Index kBand = 256 / DASKQR_VECTOR_BYTES;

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

// Copies the tile's last out.cols columns to `out`, which is column-major.
template <class T>
void drain_columns(const Tile<T> tile, const Matrix<T>& out) {
  const Index depth = out.rows / kLanes<T>;
  for (Index col = 0; col < out.cols; ++col) {
    const T* from = tile.column(tile.cols - out.cols + col);
    T* to = out.at(0, col);
    for (Index v = 0; v < depth; ++v) store(to + v * kLanes<T>, load(from + v * tile.kStep));
    std::copy_n(from + depth * tile.kStep, out.rows % kLanes<T>, to + depth * kLanes<T>);
  }
}

// The same for a row-major `out`, with no gaps between its rows.
template <class T>
void drain_rows(const Tile<T> tile, const Matrix<T> out) {
  constexpr Index lanes = kLanes<T>;
  const Index skip = tile.cols - out.cols;
  // A row narrower than a vector spills into the next, which is written later. The last few have no room to.
  const Index unsafe_rows = out.cols < lanes ? ceil_div(lanes, out.cols) - 1 : 0;
  const Index depth = std::max<Index>(out.rows - unsafe_rows, 0) / lanes;
  const Index band = out.cols <= lanes ? kDepth : kBand;
  for (Index first = 0; first < depth; first += band)
    for (Index next = 0; next < out.cols; next += lanes) {
      const Index col = std::max<Index>(std::min(next, out.cols - lanes), 0);
      const T* from[lanes];
      DASKQR_UNROLL
      for (int j = 0; j < lanes; ++j) from[j] = tile.column(skip + std::min(col + j, out.cols - 1));
      T* to = out.at(first * lanes, col);
      for (Index v = first; v < std::min(first + band, depth); ++v) {
        Vector<T> square[lanes];
        DASKQR_UNROLL
        for (int j = 0; j < lanes; ++j) square[j] = load(from[j] + v * tile.kStep);
        transpose<T>(square);
        DASKQR_UNROLL
        for (int i = 0; i < lanes; ++i, to += out.row_stride) store(to, square[i]);
      }
    }
  for (Index row = depth * lanes; row < out.rows; ++row)
    for (Index col = 0; col < out.cols; ++col) *out.at(row, col) = tile.at(row, skip + col);
}

// Memory that starts on a cache line.
template <class T>
class AlignedMemory {
 public:
  explicit AlignedMemory(Index size) : memory_(new T[size + kLineBytes / sizeof(T)]) {}

  T* data() const { return memory_.get() + -reinterpret_cast<std::size_t>(memory_.get()) % kLineBytes / sizeof(T); }

 private:
  std::unique_ptr<T[]> memory_;
};

template <class T>
struct TileMemory : AlignedMemory<T> {
  TileMemory(Index rows, Index cols) : AlignedMemory<T>(Tile<T>(nullptr, std::min(rows, kTileRows<T>), cols).size()) {}

  Tile<T> tile(Index rows, Index cols) const { return {this->data(), std::min(rows, kTileRows<T>), cols}; }
};

}  // namespace
