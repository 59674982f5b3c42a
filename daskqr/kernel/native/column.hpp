// A single column: its R is its norm, which takes no reflector and no tile.
#pragma once

#include "panel.hpp"

namespace {

// Folds one run of rows into the 1-by-1 `r`. False, with r untouched, if the sum is out of range.
template <class T>
bool fold_column(T& r, const Matrix<T>& a) {
  constexpr int chains = 4;  // enough to hide the latency of the multiply-add
  static_assert(kDepth % chains == 0);
  Vector<T> total = {};
  T copy[kTileRows<T>];
  for (Index row = 0; row < a.rows; row += kTileRows<T>) {
    const T* values = a.at(row, 0);
    if (a.row_stride != 1 || row + kTileRows<T> > a.rows) {
      for (Index i = 0; i < kTileRows<T>; ++i) copy[i] = row + i < a.rows ? *a.at(row + i, 0) : 0;
      values = copy;
    }
    Vector<T> sums[chains] = {};
    for (Index v = 0; v < kDepth; v += chains) {
      DASKQR_UNROLL
      for (int k = 0; k < chains; ++k) {
        const Vector<T> x = load(values + (v + k) * kLanes<T>);
        prefetch(reinterpret_cast<const char*>(a.at(row, 0) + kTileRows<T>), v + k);
        sums[k] += x * x;
      }
    }
    total += (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
  const T squares = r * r + Sums<T, 1>(&total).of[0];
  // Here the squares of a whole run may underflow, so the margin is that of kSafe.
  if (!(squares > Range<T>::kSafe * Range<T>::kSafe && squares < Range<T>::kHuge)) return false;
  r = std::sqrt(squares);
  return true;
}

}  // namespace
