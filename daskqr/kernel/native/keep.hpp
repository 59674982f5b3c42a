// Folding that keeps its reflectors, and the products with the Q that they define.
// The matrix `top` above the rows is padded on the left to whole panels.
#pragma once

#include "fold.hpp"

namespace {

constexpr Index whole_panels(Index cols) { return ceil_div(cols, kPanel) * kPanel; }

// The caller's buffers. Each tile's vectors lie, column-major, in the memory of its own rows of
// `vectors`, so that Q can be written over them.
template <class T>
struct Kept {
  Matrix<T> vectors;
  Reflectors<T>* scalars;

  Index tiles() const { return ceil_div(vectors.rows, kTileRows<T>); }
  Matrix<T> tile(Index t) const {
    const Matrix<T> rows = vectors.slice(t * kTileRows<T>, kTileRows<T>);
    return {rows.data, rows.rows, rows.cols, 1, rows.rows};
  }
  Reflectors<T>* reflectors(Index t) const { return scalars + t * ceil_div(vectors.cols, kPanel); }
  Tile<T> load(Index t, const TileMemory<T>& memory) const {
    const Tile<T> loaded = memory.tile(tile(t).rows, vectors.cols);
    fill(tile(t), loaded, 0);
    return loaded;
  }
};

template <class T>
bool fold_and_keep(const Matrix<T>& r, const Source<T>& a, const Kept<T>& kept) {
  const TileMemory<T> memory(a.rows, a.cols);
  for (Index t = 0; t < kept.tiles(); ++t) {
    const Tile<T> tile = memory.tile(kept.tile(t).rows, a.cols);
    a.read(t * kTileRows<T>, 0, tile);
    if (!fold_tile(r, tile, kept.reflectors(t), a.after(t * kTileRows<T>))) return false;
    drain_columns(tile, kept.tile(t));
  }
  return true;
}

// How many leading columns are zero in rows [first, last) of `top`, from `least` up to `most`.
template <class T>
Index leading_zeros(const Matrix<T>& top, Index first, Index last, Index least, Index most) {
  for (Index col = least; col < most; ++col)
    for (Index row = first; row < last; ++row)
      if (*top.at(row, col) != 0) return col;
  return most;
}

// Applies a tile's reflectors, last first, to panels [first, last) of [top; 0]. Columns that are
// still zero stay zero, which halves the work when `top` is triangular.
template <class T>
void unfold_panels(const Tile<T> tile, const Reflectors<T>* h, const Matrix<T>& top, const Tile<T> result, Index first,
                   Index last, Lookahead& ahead) {
  Index zero_end = last;
  for (Index p = tile.panels() - 1; p >= 0; --p) {
    if (h[p].depth == 0) continue;
    const Index col = tile.first_col(p), end = tile.first_col(p + 1), written = zero_end;
    zero_end = leading_zeros(top, col, end, first * kPanel, written * kPanel) / kPanel;
    with_width(end - col, [&](auto width) {
      T* const above = top.at(col, 0);
      reflect_panels<T, width, kOntoZeros>(tile.panel(p), h[p], result, zero_end, written, above, top.cols, ahead);
      reflect_panels<T, width, kBackward>(tile.panel(p), h[p], result, written, last, above, top.cols, ahead);
    });
  }
  std::fill_n(result.panel(first), (zero_end - first) * result.panel_stride(), T(0));
}

// [top; out] = Q [top; 0]. `out` may be the kept vectors' own memory.
template <class T>
void unfold(const Kept<T>& kept, const Matrix<T>& top, const Matrix<T>& out) {
  const TileMemory<T> memory(out.rows, kept.vectors.cols), result_memory(out.rows, top.cols);
  std::vector<Lookahead::Stream> streams;
  Lookahead::add(streams, kept.vectors, kTileRows<T>);
  for (Index t = kept.tiles() - 1; t >= 0; --t) {
    const Matrix<T> rows = out.slice(t * kTileRows<T>, kTileRows<T>);
    const Tile<T> tile = kept.load(t, memory), result = result_memory.tile(rows.rows, top.cols);
    Lookahead ahead = t > 0 ? Lookahead(streams, t - 1) : Lookahead();
    for (Index block = 0; block < result.panels(); block += kBlock)
      unfold_panels(tile, kept.reflectors(t), top, result, block, std::min(block + kBlock, result.panels()), ahead);
    drain_rows(result, rows);
  }
}

// Adds each column's sum of squares to `squares`, whose first entry is for column `skipped`.
template <class T>
void add_squares(const Tile<T> tile, Index skipped, T* squares) {
  for (Index p = 0; p < tile.panels(); ++p) {
    Vector<T> sums[kPanel] = {};
    const T* row = tile.panel(p);
    for (Index v = 0; v < tile.depth; ++v, row += tile.kStep) {
      DASKQR_UNROLL
      for (int k = 0; k < kPanel; ++k) sums[k] += load(row + k * kLanes<T>) * load(row + k * kLanes<T>);
    }
    const Sums<T, kPanel> totals(sums);
    for (Index col = std::max(p * kPanel, skipped); col < (p + 1) * kPanel; ++col)
      squares[col - skipped] += totals.of[col % kPanel];
  }
}

// Of Q^T [top; b], `top` gets the first rows, and `squares` the sums of squares of the others.
template <class T>
void project(const Kept<T>& kept, const Matrix<T>& top, T* squares, const Source<T>& b) {
  constexpr Index block_cols = kBlock * kPanel;
  const Index padding = top.cols - b.cols;
  const TileMemory<T> memory(b.rows, kept.vectors.cols), target_memory(b.rows, std::min(top.cols, block_cols));
  for (Index t = 0; t < kept.tiles(); ++t) {
    const Tile<T> tile = kept.load(t, memory);
    // A tile of a wide b would not stay in cache until its turn.
    Lookahead ahead = top.cols <= 2 * block_cols ? b.after(t * kTileRows<T>) : Lookahead();
    for (Index first = 0; first < top.cols; first += block_cols) {
      const Tile<T> target = target_memory.tile(kept.tile(t).rows, std::min(top.cols - first, block_cols));
      b.read(t * kTileRows<T>, first - padding, target);
      for (Index p = 0; p < tile.panels(); ++p)
        with_width(tile.first_col(p + 1) - tile.first_col(p), [&](auto width) {
          reflect_panels<T, width, kForward>(tile.panel(p), kept.reflectors(t)[p], target, 0, target.panels(),
                                             top.at(tile.first_col(p), first), top.cols, ahead);
        });
      const Index skipped = first == 0 ? padding : 0;
      add_squares(target, skipped, squares + first + skipped - padding);
    }
  }
}

}  // namespace
