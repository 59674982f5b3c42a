// Folding rows into a triangle R, a tile at a time. R is row-major, n by n.
// Every function that returns false has met numbers out of range, and has spoilt R.
#pragma once

#include <memory>
#include <vector>

#include "column.hpp"
#include "panel.hpp"

namespace {

// Panels updated together. 32 of them take 384 KiB with AVX-512, which stays in L2 while the
// earlier panels stream past: the second level of blocking, for wide matrices.
constexpr Index kBlock = 32;

// Tiles folded into one running R. Its error grows with their number, so longer blocks are
// cut into runs whose triangles merge pairwise.
constexpr Index kRunTiles = 32;

// Up to this width the sweeps prefetch. Beyond it the updates do: they last longer, so their
// requests do not queue up.
constexpr Index kSweepPrefetchCols = 32;

constexpr Index kDense = -1;

// Memory for one tile, aligned to a cache line, and for its reflectors.
template <class T>
class Workspace {
 public:
  Workspace(Index rows, Index cols)
      : memory_(new T[Tile<T>(nullptr, std::min(rows, kTileRows<T>), cols).size() + 64 / sizeof(T)]),
        reflectors_(new Reflectors<T>[ceil_div(cols, kPanel)]) {}

  Tile<T> tile(Index rows, Index cols) const {
    const std::size_t misalignment = -reinterpret_cast<std::size_t>(memory_.get()) % 64;
    return {memory_.get() + misalignment / sizeof(T), rows, cols};
  }
  Reflectors<T>* reflectors() const { return reflectors_.get(); }

 private:
  std::unique_ptr<T[]> memory_;
  std::unique_ptr<Reflectors<T>[]> reflectors_;
};

// If the tile holds the rows of a triangle from `first_row` on, its zeros are skipped.
template <class T>
bool fold_tile(const Matrix<T>& r, const Tile<T> tile, Reflectors<T>* h, Lookahead<T> ahead,
               Index first_row = kDense) {
  Lookahead<T> none;
  Lookahead<T>& sweep_ahead = tile.cols <= kSweepPrefetchCols ? ahead : none;
  const Index first = first_row == kDense ? 0 : (first_row + tile.unused_slots()) / kPanel;
  for (Index block = first; block < tile.panels(); block += kBlock) {
    const Index block_end = std::min(block + kBlock, tile.panels());
    for (Index p = first; p < block_end; ++p) {
      const Index col = tile.first_col(p), end = tile.first_col(p + 1);
      const Index depth =
          first_row == kDense ? tile.depth : std::min(tile.depth, ceil_div(end - first_row, kLanes<T>));
      const bool in_range = with_width(end - col, [&](auto width) {
        if (p >= block && !factor_panel<T, width>(tile.panel(p), depth, r, col, h[p], sweep_ahead)) return false;
        reflect_panels<T, width, false>(tile.panel(p), h[p], tile, std::max(block, p + 1), block_end, depth,
                                        r.at(col, 0), r.row_stride, ahead);
        return true;
      });
      if (!in_range) return false;
    }
  }
  return true;
}

// qr_uppers: folds the triangle `other` into r, in 2/3 n^3 flops.
template <class T>
bool fold_triangle(const Matrix<T>& r, const Matrix<T>& other, const Workspace<T>& work) {
  for (Index row = 0; row < other.rows; row += kTileRows<T>) {
    const Matrix<T> rows = other.slice(row, kTileRows<T>);
    const Tile<T> tile = work.tile(rows.rows, rows.cols);
    fill(rows, tile);
    if (!fold_tile(r, tile, work.reflectors(), {}, row)) return false;
  }
  return true;
}

template <class T, template <class> class Source>
Lookahead<T> tile_after(const Source<T>& a, Index row) {
  return row + kTileRows<T> < a.rows ? Lookahead<T>(a.slice(row + kTileRows<T>, kTileRows<T>)) : Lookahead<T>();
}

// Folds rows [first, last) of `a` into r, halving the range until it is a single run.
template <class T, class Source>
bool fold_rows(const Matrix<T>& r, const Source& a, Index first, Index last, const Workspace<T>& work) {
  constexpr Index run_rows = kRunTiles * kTileRows<T>;
  if (last - first > run_rows) {
    const Index middle = first + ceil_div(last - first, 2 * kTileRows<T>) * kTileRows<T>;
    if (!fold_rows(r, a, first, middle, work)) return false;
    std::vector<T> zeros(r.rows * r.cols);
    const Matrix<T> second{zeros.data(), r.rows, r.cols, r.cols, 1};
    return fold_rows(second, a, middle, last, work) && fold_triangle(r, second, work);
  }
  if (a.cols == 1 && fold_column(*r.data, a.slice(first, last - first))) return true;
  for (Index row = first; row < last; row += kTileRows<T>) {
    const Source rows = a.slice(row, kTileRows<T>);
    const Tile<T> tile = work.tile(rows.rows, rows.cols);
    fill(rows, tile);
    if (!fold_tile(r, tile, work.reflectors(), tile_after(a, row))) return false;
  }
  return true;
}

}  // namespace
