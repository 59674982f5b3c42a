// LAPACK's geqrt for a few columns of many rows, in one sweep for each column. Its sums are short, unlike BLAS's:
// their rounding on constant columns would be multiplied by every reflector of the panel.
#pragma once

#include <limits>

#include "panel.hpp"

namespace {

// With AVX2, a row of doubles, its multiples and its sums take twelve registers.
constexpr Index kCompactCols = 16;

// A copy of the rows, padded with zeros. Each column is scaled exactly to about 1, so that its squares are in range.
template <class T>
struct ScaledRows : AlignedMemory<T> {
  T scale[kCompactCols];

  explicit ScaledRows(const Matrix<T> a) : AlignedMemory<T>(a.rows * kCompactCols) {
    T largest[kCompactCols] = {};
    std::fill_n(row(0), a.rows * kCompactCols, T(0));
    for (Index i = 0; i < a.rows; ++i) {
      __builtin_prefetch(a.at(i + 8, 0)), __builtin_prefetch(a.at(i + 8, a.cols - 1));
      std::copy_n(a.at(i, 0), a.cols, row(i));
      for (Index j = 0; j < kCompactCols; ++j) largest[j] = std::max(largest[j], std::abs(row(i)[j]));
    }
    constexpr int most = std::numeric_limits<T>::max_exponent - 2;
    for (Index j = 0; j < kCompactCols; ++j)
      scale[j] = std::ldexp(T(1), -std::clamp(std::ilogb(largest[j]), -most, most));
    for (Index i = 0; i < a.rows; ++i)
      for (Index j = 0; j < kCompactCols; ++j) row(i)[j] *= scale[j];
  }
  T* row(Index i) const { return this->data() + i * kCompactCols; }
};

// In each of `count` rows, entry `col` times the `multiples` is added to the others, and takes its own place.
// `sums` gets the products of the new column `next` with all columns.
template <class T>
void sweep_rows(T* row, Index count, Index col, const T* multiples, Index next, T* sums) {
  constexpr Index lanes = kLanes<T>, vectors = kCompactCols / lanes;
  if (count > kStretch / 2) {
    T more[kCompactCols];
    sweep_rows(row, count / 2, col, multiples, next, sums);
    sweep_rows(row + count / 2 * kCompactCols, count - count / 2, col, multiples, next, more);
    for (Index j = 0; j < kCompactCols; ++j) sums[j] += more[j];
    return;
  }
  Vector<T> copy[vectors] = {};  // no store can change it, so it stays in registers, which NEON has to spare
  if (kNeon && multiples) {
    DASKQR_UNROLL
    for (Index v = 0; v < vectors; ++v) copy[v] = load(multiples + v * lanes);
  }
  for (T* each = row; each < row + count * kCompactCols && multiples; each += kCompactCols) {
    const T x = each[col];
    DASKQR_UNROLL
    for (Index v = 0; v < vectors; ++v)
      store(each + v * lanes, load(each + v * lanes) + x * (kNeon ? copy[v] : load(multiples + v * lanes)));
    each[col] = x * multiples[col];
  }
  Vector<T> total[vectors] = {};
  for (const T* each = row; each < row + count * kCompactCols; each += kCompactCols) {
    DASKQR_UNROLL
    for (Index v = 0; v < vectors; ++v) total[v] += each[next] * load(each + v * lanes);
  }
  std::memcpy(sums, total, sizeof total);
}

// Leaves V in `a`, where Q is I - V T V^T. `t` and `r` start as zeros, with a row for each reflector.
template <class T>
void compact_qr(const Matrix<T> a, const Matrix<T> t, const Matrix<T> r) {
  const ScaledRows<T> rows(a);
  T sums[kCompactCols];
  sweep_rows<T>(rows.row(1), a.rows - 1, 0, nullptr, 0, sums);
  for (Index j = 0; j < r.rows; ++j) {
    T *const head = rows.row(j), diagonal = head[j], tau = 0, to_v = 0, multiples[kCompactCols] = {};
    if (!(sums[j] < Range<T>::kTiny)) {  // or else the rest is far below a rounding error of the column
      diagonal = -std::copysign(std::sqrt(head[j] * head[j] + sums[j]), head[j]);
      tau = (diagonal - head[j]) / diagonal, to_v = 1 / (head[j] - diagonal);
    }
    for (Index col = 0; col < a.cols; ++col) {
      const T product = tau * (head[col] + to_v * sums[col]);  // of this reflector's v with that column
      for (Index i = 0; i <= col && col < j; ++i) *t.at(i, j) -= *t.at(i, col) * product;
      if (col <= j) continue;
      multiples[col] = -to_v * product;
      *r.at(j, col) = (head[col] - product) / rows.scale[col];
      head[col] = 0;
    }
    *t.at(j, j) = tau, *r.at(j, j) = diagonal / rows.scale[j], head[j] = 1, multiples[j] = to_v;
    const Index next = std::min(j + 1, kCompactCols - 1), below = a.rows - j - 1;
    sweep_rows(rows.row(j + 1), std::min<Index>(below, 1), j, multiples, next, sums);  // the next head is in no sum
    if (below > 0) sweep_rows(rows.row(j + 2), below - 1, j, multiples, next, sums);
  }
  for (Index i = 0; i < a.rows; ++i) std::copy_n(rows.row(i), a.cols, a.at(i, 0));
}

}  // namespace
