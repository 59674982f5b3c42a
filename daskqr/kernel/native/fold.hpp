// Folding rows into a triangle R, a tile at a time. R is row-major, n by n.
// Every function that returns false has met numbers out of range, and has spoilt R.
#pragma once

#include <vector>

#include "column.hpp"
#include "update.hpp"

namespace {

// Panels updated together, which stay in L2 while the earlier panels stream past: the second level
// of blocking, for wide matrices. They take 384 KiB with AVX-512, and half that where L2 may be smaller.
constexpr Index kBlock = DASKQR_VECTOR_BYTES == 64 ? 32 : 16;

// Tiles folded into one running R. Its error grows with their number, so longer blocks are
// cut into runs whose triangles merge pairwise.
constexpr Index kRunTiles = 32;

// Up to this width the sweeps prefetch. Beyond it the updates do: they last longer, so their
// requests do not queue up.
constexpr Index kSweepPrefetchCols = 32;

// Memory for one tile, and for its reflectors.
template <class T>
struct Workspace : TileMemory<T> {
  const std::unique_ptr<Reflectors<T>[]> reflectors;

  Workspace(Index rows, Index cols)
      : TileMemory<T>(rows, cols), reflectors(new Reflectors<T>[ceil_div(cols, kPanel)]) {}
};

template <class T>
bool fold_tile(const Matrix<T>& r, const Tile<T> tile, Reflectors<T>* h, Lookahead ahead) {
  Lookahead none;
  Lookahead& sweep_ahead = tile.cols <= kSweepPrefetchCols ? ahead : none;
  for (Index block = 0; block < tile.panels(); block += kBlock) {
    const Index block_end = std::min(block + kBlock, tile.panels());
    for (Index p = 0; p < block_end; ++p) {
      const Index col = tile.first_col(p);
      const bool in_range = with_width(tile.first_col(p + 1) - col, [&](auto width) {
        if (p >= block) {
          h[p].depth = nonzero_depth(tile.panel(p), width, tile.depth);
          if (!factor_panel<T, width>(tile.panel(p), h[p].depth, r, col, h[p], sweep_ahead)) return false;
        }
        reflect_panels<T, width, kForward>(tile.panel(p), h[p], tile, std::max(block, p + 1), block_end,
                                           r.at(col, 0), r.row_stride, ahead);
        return true;
      });
      if (!in_range) return false;
    }
  }
  return true;
}

// Folds rows [first, last) of `a` into r. Runs merge in the tree of `merge_pairwise` in uppers.py,
// so rows that Python converts a slab at a time give the same bits. On a triangle it takes 2/3 n^3 flops.
template <class T>
bool fold_rows(const Matrix<T>& r, const Source<T>& a, Index first, Index last, const Workspace<T>& work) {
  Index half = kRunTiles * kTileRows<T>;
  if (last - first > half) {
    while (2 * half < last - first) half *= 2;
    if (!fold_rows(r, a, first, first + half, work)) return false;
    std::vector<T> zeros(r.rows * r.cols);
    const Matrix<T> second{zeros.data(), r.rows, r.cols, r.cols, 1};
    Source<T> triangle(r.rows);
    triangle.append(second);
    return fold_rows(second, a, first + half, last, work) && fold_rows(r, triangle, 0, r.rows, work);
  }
  if (a.cols == 1 && a.alone() && fold_column(*r.data, a.alone()->slice(first, last - first))) return true;
  for (Index row = first; row < last; row += kTileRows<T>) {
    const Tile<T> tile = work.tile(last - row, a.cols);
    a.read(row, 0, tile);
    if (!fold_tile(r, tile, work.reflectors.get(), a.after(row))) return false;
  }
  return true;
}

}  // namespace
