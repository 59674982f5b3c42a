// The caller's rows: reading them into a tile, and prefetching the next tile's.
#pragma once

#include <cmath>
#include <vector>

#include "tile.hpp"

namespace {

// Transposes Keep columns of row-major `a`, from `col` on, into the tile's from `to_col` on.
// It reads a whole vector from each row; the compiler drops the shuffles of unkept columns.
template <int Keep, class T, class S>
void gather_columns(const Matrix<S>& a, Index col, const Tile<T>& tile, Index to_col, Index first, Index last) {
  T* to[Keep];
  DASKQR_UNROLL
  for (int j = 0; j < Keep; ++j) to[j] = tile.column(to_col + j);
  const Index stride = a.row_stride;
  const S* from = a.at(first * kLanes<T>, col);
  for (Index v = first; v < last; ++v) {
    Vector<T> square[kLanes<T>];
    DASKQR_UNROLL
    for (int i = 0; i < kLanes<T>; ++i, from += stride) square[i] = load_as<T>(from);
    transpose<T>(square);
    DASKQR_UNROLL
    for (int j = 0; j < Keep; ++j) store(to[j] + v * tile.kStep, square[j]);
  }
}

template <int Most, class T, class S>
void gather_first_columns(int keep, const Matrix<S>& a, const Tile<T>& tile, Index to_col, Index first, Index last) {
  if (keep == Most) return gather_columns<Most>(a, 0, tile, to_col, first, last);
  if constexpr (Most > 1) gather_first_columns<Most - 1>(keep, a, tile, to_col, first, last);
}

// These two return how many vectors of rows they copied.
template <class T, class S>
Index fill_from_rows(const Matrix<S>& a, const Tile<T>& tile, Index to_col) {
  constexpr Index lanes = kLanes<T>;
  // Rows narrower than a vector are read past their end, so the matrix's last few are left out.
  const Index depth = std::clamp<Index>((a.rows - (a.cols < lanes) * lanes) / lanes, 0, tile.depth);
  const int odd_cols = a.cols % lanes;
  const Index band = a.cols <= lanes ? kDepth : kBand;
  for (Index first = 0; first < depth; first += band) {
    const Index last = std::min(first + band, depth);
    gather_first_columns<lanes>(odd_cols, a, tile, to_col, first, last);
    for (Index col = odd_cols; col < a.cols; col += lanes)
      gather_columns<lanes>(a, col, tile, to_col + col, first, last);
  }
  return depth;
}

template <class T, class S>
Index fill_from_columns(const Matrix<S>& a, const Tile<T>& tile, Index to_col) {
  const Index depth = std::min(a.rows / kLanes<T>, tile.depth);
  for (Index col = 0; col < a.cols; ++col) {
    const S* from = a.at(0, col);
    T* to = tile.column(to_col + col);
    if (a.row_stride == 0)
      for (Index v = 0; v < depth; ++v) store(to + v * tile.kStep, T(*from) - Vector<T>{});
    else
      for (Index v = 0; v < depth; ++v) store(to + v * tile.kStep, load_as<T>(from + v * kLanes<T>));
  }
  return depth;
}

// Copies the first rows of `a` to the tile's columns from `to_col` on. They keep their order whatever
// the strides, so the result's bits do not depend on those.
template <class T, class S>
void fill(const Matrix<S>& a, const Tile<T>& tile, Index to_col) {
  Index done = 0;
  if (a.row_stride == 0 || a.row_stride == 1)
    done = fill_from_columns(a, tile, to_col);
  else if ((a.col_stride == 1 || a.cols == 1) && a.row_stride > 0)
    done = fill_from_rows(a, tile, to_col);
  for (Index v = done; v < tile.depth; ++v) {
    const Index rows = std::min<Index>(kLanes<T>, a.rows - v * kLanes<T>);
    for (Index col = 0; col < a.cols; ++col) {
      const S* from = a.at(v * kLanes<T>, col);
      T* to = tile.column(to_col + col) + v * tile.kStep;
      store(to, Vector<T>{});
      for (Index i = 0; i < rows; ++i) to[i] = from[i * a.row_stride];
    }
  }
}

// Hands out the next tile's memory in pieces the size of one column of a tile. A loop
// prefetches one piece as it runs, so that reading overlaps with arithmetic.
class Lookahead {
 public:
  static constexpr Index kPieceBytes = kDepth * DASKQR_VECTOR_BYTES;

  struct Stream {
    const char* start;
    Index step;  // from one piece to the same piece of the next tile
  };

  Lookahead() = default;
  Lookahead(const std::vector<Stream>& streams, Index tile)
      : next_(streams.data()), end_(next_ + streams.size()), tile_(tile) {}

  // Once all is handed out it returns `idle`, memory already in cache, to spare loops a branch.
  const char* take(const void* idle) {
    if (next_ == end_) return static_cast<const char*>(idle);
    const Stream stream = *next_++;
    return stream.start + tile_ * stream.step;
  }

  // Adds the pieces of a matrix whose tiles have `tile_rows`, unless most of what they hold lies between its rows.
  template <class S>
  static void add(std::vector<Stream>& streams, const Matrix<S>& a, Index tile_rows) {
    const Index step = tile_rows * a.row_stride * sizeof(S);
    const bool packed_rows = (a.col_stride == 1 || a.cols == 1) && a.row_stride > 0 && a.row_stride <= 2 * a.cols;
    for (Index col = 0; a.row_stride == 1 && col < a.cols; ++col)
      streams.push_back({reinterpret_cast<const char*>(a.at(0, col)), step});
    for (Index byte = 0; a.row_stride != 1 && packed_rows && byte < step; byte += kPieceBytes)
      streams.push_back({reinterpret_cast<const char*>(a.data) + byte, step});
  }

 private:
  const Stream *next_ = nullptr, *end_ = nullptr;
  Index tile_ = 0;
};

DASKQR_INLINE void prefetch(const char* piece, Index v) {
  __builtin_prefetch(piece + v * DASKQR_VECTOR_BYTES, 0, 2);  // into L2, leaving L1 to the panels
}

// Matrices of T or of float that lie side by side. Their rows are multiplied by the roots of `weights`.
template <class T>
class Source {
 public:
  Index rows, cols = 0;
  Matrix<T> weights = {};

  explicit Source(Index rows) : rows(rows) {}

  template <class S>
  void append(const Matrix<S>& piece) {
    if constexpr (std::is_same_v<S, T>)
      same_.push_back({piece, cols});
    else
      narrower_.push_back({piece, cols});
    cols += piece.cols;
    if (rows > kTileRows<T>) Lookahead::add(streams_, piece, kTileRows<T>);
  }

  // The matrix, if it is a single piece that needs no conversion.
  const Matrix<T>* alone() const {
    return same_.size() == 1 && narrower_.empty() && weights.cols == 0 ? &same_[0].matrix : nullptr;
  }

  // Fills the tile from this row and column on. Columns before the first, at negative numbers, are zero.
  void read(Index row, Index col, const Tile<T>& tile) const {
    T zero = 0;
    if (col < 0) fill(Matrix<T>{&zero, rows - row, -col, 0, 0}, tile, 0);
    for (const auto& piece : same_) piece.read(row, col, tile);
    for (const auto& piece : narrower_) piece.read(row, col, tile);
    if (weights.cols) weigh(weights.slice(row, kTileRows<T>), tile);
  }

  Lookahead after(Index row) const {
    return row + 2 * kTileRows<T> <= rows ? Lookahead(streams_, row / kTileRows<T> + 1) : Lookahead();
  }

 private:
  template <class S>
  struct Piece {
    Matrix<S> matrix;
    Index first_col;

    void read(Index row, Index col, const Tile<T>& tile) const {
      const Index first = std::max(col, first_col), last = std::min(col + tile.cols, first_col + matrix.cols);
      if (first >= last) return;
      const Matrix<S> part{matrix.at(row, first - first_col), matrix.rows - row, last - first, matrix.row_stride,
                           matrix.col_stride};
      fill(part, tile, first - col);
    }
  };

  static void weigh(const Matrix<T> weights, const Tile<T> tile) {
    constexpr Index lanes = kLanes<T>;
    alignas(kLineBytes) T roots[kTileRows<T>];
    const T* values = weights.data;
    if (weights.row_stride != 1 || weights.rows < kTileRows<T>) {
      for (Index i = 0; i < kTileRows<T>; ++i) roots[i] = i < weights.rows ? *weights.at(i, 0) : 0;
      values = roots;
    }
    for (Index p = 0; p < tile.panels(); ++p) {
      const Index width = tile.first_col(p + 1) - tile.first_col(p);
      T* row = tile.panel(p);
      for (Index v = 0; v < tile.depth; ++v, row += tile.kStep) {
        if (p == 0) {
          prefetch(reinterpret_cast<const char*>(weights.data + kTileRows<T>), v);
          Vector<T> root = load(values + v * lanes);
          DASKQR_UNROLL
          for (int i = 0; i < lanes; ++i) root[i] = std::sqrt(root[i]);
          store(roots + v * lanes, root);
        }
        const Vector<T> root = load(roots + v * lanes);
        DASKQR_UNROLL
        for (int k = 0; k < kPanel; ++k)
          if (k < width) store(row + k * lanes, load(row + k * lanes) * root);
      }
    }
  }

  std::vector<Piece<T>> same_;
  std::vector<Piece<float>> narrower_;
  std::vector<Lookahead::Stream> streams_;
};

}  // namespace
