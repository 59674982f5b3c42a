// out = c + a b, for the update of a tile by a panel's reflectors. BLAS would overwrite c, which a task must not,
// and would multiply the zeros of a's triangles.
#pragma once

#include "tile.hpp"

namespace {

// The sums that stay in registers: three quarters of them.
constexpr int kSumRows = DASKQR_REGISTERS == 32 ? 8 : 6, kSumVectors = DASKQR_REGISTERS == 32 ? 3 : 2;
template <class T>
constexpr Index kSumCols = kSumVectors * kLanes<T>;

// A slab of b takes 480 KiB, and stays in cache while all of a goes past, kSumRows rows at a time.
constexpr Index kTerms = 240, kSlabRowBytes = 2048;

// The most terms in a running sum. On constant columns, its rounding is multiplied by the panel's reflectors.
constexpr Index kRunTerms = 48;

// On NEON a term leaves one register free, and with more terms in a loop Clang spills.
constexpr int kUnrolledTerms = kNeon ? 2 : 4;

template <class T>
Matrix<T> window(const Matrix<T>& a, Index row, Index most_rows, Index col, Index most_cols) {
  return {a.at(row, col), std::min(most_rows, a.rows - row), std::min(most_cols, a.cols - col), a.row_stride,
          a.col_stride};
}

// Copies the slab as groups of kSumCols columns, each row-major. The last is padded with zeros.
template <class T>
void pack_slab(const Matrix<T> b, T* packed) {
  constexpr Index cols = kSumCols<T>;
  const Index whole = b.cols / cols * cols, group = b.rows + 1;  // the spare row keeps groups in other cache sets
  for (Index row = 0; row < b.rows; ++row, packed += cols) {
    const T* from = b.at(row, 0);
    for (Index col = 0; col < whole; col += cols) {
      __builtin_prefetch(from + 2 * b.row_stride + col);
      DASKQR_UNROLL
      for (Index j = 0; j < cols; j += kLanes<T>) store(packed + col * group + j, load(from + col + j));
    }
    for (Index j = 0; j < cols && whole < b.cols; ++j)
      packed[whole * group + j] = whole + j < b.cols ? from[whole + j] : 0;
  }
}

// Some rows of a, column-major. They are zero outside the columns [first, last), which are skipped.
template <class T>
struct PackedRows {
  T of[kTerms][kSumRows];
  Index first = 0, last;

  explicit PackedRows(const Matrix<T> a) : last(a.cols) {
    if (a.row_stride == 1 && a.rows == kSumRows) {
      for (Index col = 0; col < a.cols; ++col) std::memcpy(of[col], a.at(0, col), sizeof of[col]);
    } else {
      for (Index col = 0; col < a.cols; ++col) {
        DASKQR_UNROLL
        for (Index i = 0; i < kSumRows; ++i) of[col][i] = *a.at(std::min(i, a.rows - 1), col);
      }
    }
    while (first < last && is_zero(first)) ++first;
    while (first < last && is_zero(last - 1)) --last;
  }
  bool is_zero(Index col) const {
    for (const T each : of[col])
      if (each != 0) return false;
    return true;
  }
};

// The columns [first, last) of the rows that are packed next.
template <class T>
DASKQR_INLINE void prefetch_rows(const Matrix<T>& a, Index row, Index first, Index last) {
  if (a.row_stride == 1) {
    for (Index col = first; col < last; ++col) __builtin_prefetch(a.at(row + kSumRows - 1, col), 0, 2);
  } else {
    for (Index col = first; col < last; col += kLineBytes / sizeof(T))
      for (int i = 0; i < kSumRows; ++i) __builtin_prefetch(a.at(row + i, col), 0, 2);
  }
}

// from[i], as a lane of a vector. NEON can multiply by a lane, so neighbours share one load and one register.
template <class T>
DASKQR_INLINE T as_lane(const T* from, int i) {
  return held(load(from + i / kLanes<T> * kLanes<T>))[i % kLanes<T>];
}

// Adds to `total` the products of a's columns [first, last) with those rows of a group of b.
template <class T>
DASKQR_INLINE void add_run(const PackedRows<T>& a, const T* b, Index first, Index last, T* total) {
  Vector<T> sums[kSumRows * kSumVectors] = {};
  _Pragma("GCC unroll kUnrolledTerms")
  for (Index term = first; term < last; ++term) {
    Vector<T> x[kSumVectors];
    DASKQR_UNROLL
    for (int v = 0; v < kSumVectors; ++v) x[v] = load(b + term * kSumCols<T> + v * kLanes<T>);
    DASKQR_UNROLL
    for (int i = 0; i < kSumRows; ++i) {
      DASKQR_UNROLL
      for (int v = 0; v < kSumVectors; ++v)
        sums[i * kSumVectors + v] += (kNeon ? as_lane(a.of[term], i) : a.of[term][i]) * x[v];
    }
  }
  _Pragma("GCC unroll 24")
  for (int i = 0; i < kSumRows * kSumVectors; ++i) store(total + i * kLanes<T>, load(total + i * kLanes<T>) + sums[i]);
}

// For at most kSumRows by kSumCols entries, which start at the same row and column of `out` and `c`.
template <class T>
DASKQR_INLINE void add_product(const Matrix<T> out, const Matrix<T> c, const PackedRows<T>& a, const T* b) {
  constexpr Index cols = kSumCols<T>;
  alignas(kLineBytes) T total[kSumRows][cols];
  DASKQR_UNROLL
  for (int i = 0; i < kSumRows; ++i) {
    DASKQR_UNROLL
    for (Index j = 0; j < cols; j += kLanes<T>) store(total[i] + j, Vector<T>{});
    DASKQR_UNROLL
    for (Index j = cols - 1; j >= 0; j -= kLineBytes / sizeof(T))
      __builtin_prefetch(c.data + i * c.row_stride + j), __builtin_prefetch(out.data + i * out.row_stride + j);
  }
  for (Index first = a.first; first < a.last; first += kRunTerms)
    add_run(a, b, first, std::min(first + kRunTerms, a.last), total[0]);
  for (Index i = 0; i < out.rows; ++i) {
    T *const to = out.at(i, 0), *const from = c.at(i, 0);
    if (out.cols == cols) {
      DASKQR_UNROLL
      for (Index j = 0; j < cols; j += kLanes<T>) store(to + j, load(from + j) + load(total[i] + j));
    } else {
      for (Index j = 0; j < out.cols; ++j) to[j] = from[j] + total[i][j];
    }
  }
}

// The rows of all but `a` are contiguous, and `a` has a column. `out` may be `c`.
template <class T>
void multiply_add(const Matrix<T> out, const Matrix<T> c, const Matrix<T> a, const Matrix<T> b) {
  constexpr Index cols = kSumCols<T>;
  const Index slabs = ceil_div(b.cols * sizeof(T), kSlabRowBytes), width = ceil_div(b.cols, slabs * cols) * cols;
  const Index share = ceil_div(kTerms * cols, width);  // of the next rows' columns, for each group to prefetch
  const AlignedMemory<T> packed((kTerms + 1) * width);
  for (Index left = 0; left < b.cols; left += width)
    for (Index term = 0; term < a.cols; term += kTerms) {
      const Matrix<T> slab = window(b, term, kTerms, left, width);
      pack_slab(slab, packed.data());
      for (Index row = 0; row < a.rows; row += kSumRows) {
        const PackedRows<T> rows(window(a, row, kSumRows, term, kTerms));
        for (Index col = 0; col < slab.cols; col += cols) {
          prefetch_rows(a, row + kSumRows, term + col / cols * share, term + (col / cols + 1) * share);
          add_product(window(out, row, kSumRows, left + col, cols),
                      window(term ? out : c, row, kSumRows, left + col, cols), rows,
                      packed.data() + col * (slab.rows + 1));
        }
      }
    }
}

}  // namespace
