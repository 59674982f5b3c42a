// Folding that keeps its reflectors, and the product with Q that they define.
#pragma once

#include "fold.hpp"

namespace {

// The caller's buffer: for each tile, the factored tile and then its panels' reflectors.
template <class T>
struct Kept {
  T* data;
  Index rows, cols;

  Index tiles() const { return ceil_div(rows, kTileRows<T>); }
  Index record_size(Index tile_rows) const {
    const Tile<T> tile(nullptr, tile_rows, cols);
    const Index scalars = tile.panels() * sizeof(Reflectors<T>) / sizeof(T);
    return tile.size() + ceil_div(scalars, kLanes<T>) * kLanes<T>;
  }
  Index size() const {
    return rows / kTileRows<T> * record_size(kTileRows<T>) + record_size(rows % kTileRows<T>);
  }
  Tile<T> tile(Index t) const {
    return {data + t * record_size(kTileRows<T>), std::min(kTileRows<T>, rows - t * kTileRows<T>), cols};
  }
  Reflectors<T>* reflectors(Index t) const {
    return reinterpret_cast<Reflectors<T>*>(tile(t).data + tile(t).size());
  }
};

template <class T>
bool fold_and_keep(const Matrix<T>& r, const Matrix<T>& a, const Kept<T>& kept) {
  for (Index t = 0; t < kept.tiles(); ++t) {
    fill(a.slice(t * kTileRows<T>, kTileRows<T>), kept.tile(t));
    if (!fold_tile(r, kept.tile(t), kept.reflectors(t), tile_after(a, t * kTileRows<T>))) return false;
  }
  return true;
}

// How many leading columns are zero in rows [first, last) of `top`, up to `most`.
template <class T>
Index leading_zeros(const Matrix<T>& top, Index first, Index last, Index most) {
  for (Index col = 0; col < most; ++col)
    for (Index row = first; row < last; ++row)
      if (*top.at(row, col) != 0) return col;
  return most;
}

// [top; out] = Q [top; 0]. `top` is `out`'s width padded on the left to whole panels.
template <class T>
void unfold(const Kept<T>& kept, const Matrix<T>& top, const Matrix<T>& out) {
  const Workspace<T> work(kept.rows, top.cols);
  for (Index t = kept.tiles() - 1; t >= 0; --t) {
    const Matrix<T> rows = out.slice(t * kTileRows<T>, kTileRows<T>);
    const Tile<T> tile = kept.tile(t), result = work.tile(rows.rows, top.cols);
    std::fill_n(result.data, result.size(), T(0));
    Lookahead<T> ahead;
    if (t > 0) ahead = Lookahead<T>({kept.tile(t - 1).data, kTileRows<T>, tile.panels() * kPanel, 1, kTileRows<T>});
    for (Index block = 0; block < result.panels(); block += kBlock) {
      const Index block_end = std::min(block + kBlock, result.panels());
      // Columns that are still zero stay zero, which halves the work when `top` is triangular.
      Index zero_cols = block_end * kPanel;
      for (Index p = tile.panels() - 1; p >= 0; --p) {
        const Index col = tile.first_col(p), end = tile.first_col(p + 1);
        if (zero_cols > block * kPanel) zero_cols = leading_zeros(top, col, end, zero_cols);
        with_width(end - col, [&](auto width) {
          reflect_panels<T, width, true>(tile.panel(p), kept.reflectors(t)[p], result,
                                         std::max(block, zero_cols / kPanel), block_end, tile.depth,
                                         top.at(col, 0), top.row_stride, ahead);
        });
      }
    }
    drain(result, rows);
  }
}

}  // namespace
