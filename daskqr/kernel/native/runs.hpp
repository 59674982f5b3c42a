// Rows with a key: sorting them, and the mean and the R of each key's run; or running means, with no sort.
#pragma once

#include <cstdint>

#include "fold.hpp"

namespace {

constexpr Index kAhead = 16;  // about as many reads as a core can wait for at once

struct Indices {
  std::int64_t* data;
  Index size;

  std::int64_t& operator[](Index i) const { return data[i]; }
  bool all_below(Index limit) const {
    return std::all_of(data, data + size, [&](std::int64_t i) { return 0 <= i && i < limit; });
  }
};

// Run i has the rows from ends[i - 1] up to ends[i].
template <class T>
Matrix<T> run_of(const Matrix<T>& rows, const Indices ends, Index i) {
  const Index first = i ? ends[i - 1] : 0;
  return rows.slice(first, ends[i] - first);
}

// A counting sort. `next` has where each key's run starts, and is used up. False if a run overflows `order`.
inline bool order_by_key(const Indices order, const Indices next, const Indices places) {
  for (Index row = 0; row < places.size; ++row) {
    const Index at = next[places[row]]++;
    if (at >= order.size) return false;
    order[at] = row;
  }
  return true;
}

// Row i of `out`, which is column-major, becomes row order[i] of `a`.
template <class S>
void gather_rows(const Matrix<S> a, const Indices order, const Matrix<double> out) {
  const Index together = std::abs(a.col_stride) < std::abs(a.row_stride) ? a.cols : 1;
  for (Index first = 0; first < a.cols; first += together)
    for (Index i = 0; i < order.size; ++i) {
      const Index later = order[std::min(i + kAhead, order.size - 1)];
      __builtin_prefetch(a.at(later, first));
      __builtin_prefetch(a.at(later, first + together - 1));
      for (Index col = first; col < first + together; ++col) out.at(0, col)[i] = *a.at(order[i], col);
    }
}

// Calls body(root, value) for a vector of rows at a time, and then for each that is left. A row whose root is 0
// has the value `blank`, whatever is stored. Returns the sum of what `body` gives.
template <bool Stores = false, class Body>
DASKQR_INLINE double over_rows(const double* roots, double* values, Index count, double blank, Body body) {
  Vector<double> sums = {};
  Index i = 0;
  for (; i + kLanes<double> <= count; i += kLanes<double>) {
    const Vector<double> root = load(roots + i);
    const Vector<double> term = body(root, root > 0 ? load(values + i) : blank - Vector<double>{});
    if constexpr (Stores) store(values + i, term);
    sums += term;
  }
  double sum = Sums<double, 1>(&sums).of[0];
  for (; i < count; ++i) {
    const double term = body(roots[i], roots[i] > 0 ? values[i] : blank);
    if constexpr (Stores) values[i] = term;
    sum += term;
  }
  return sum;
}

// Takes the weighted mean off a column-major run, and multiplies its rows by the `roots` of their weights.
// `totals` gets the count of rows that have a weight, and their sum of weights. The mean is `mean` + `rest`.
inline void centre_run(const Matrix<double> run, double* roots, double* totals, double* mean, double* rest) {
  const Index count = run.rows, first = std::find_if(roots, roots + count, [](double x) { return x > 0; }) - roots;
  totals[0] = over_rows(roots, roots, count, 0, [](auto root, auto) { return root > 0 ? 1 - 0 * root : root; });
  totals[1] = over_rows(roots, roots, count, 0, [](auto root, auto) { return root * root; });
  const double scale = first < count ? 1 / std::sqrt(totals[1]) : 0;
  for (Index col = 0; col < run.cols; ++col) {
    double* values = run.at(0, col);
    const auto mean_less = [&](double origin) DASKQR_ALWAYS {
      return over_rows(roots, values, count, origin,
                       [&](auto root, auto value) { return root * scale * (root * scale) * (value - origin); });
    };
    const double own = first < count ? values[first] : 0;  // so that a constant column becomes exactly 0
    const double high = mean[col] = own + mean_less(own), low = rest[col] = mean_less(high);
    over_rows<true>(roots, values, count, high, [&](auto root, auto value) { return root * (value - high - low); });
  }
}

// Merges one row into its key's mean, as `_merged` in centred.py does, and leaves in its place the row that R gains.
// `totals`, `mean` and `rest` are the key's, as in `centre_run`.
inline void link_row(const Matrix<double> row, double weight, double* totals, double* mean, double* rest) {
  if (!(weight > 0)) {
    for (Index col = 0; col < row.cols; ++col) *row.at(0, col) = 0;
    return;
  }
  // The mean moves from the heavier of the two, so that a light outlier costs it no digits.
  const bool is_heavier = weight > totals[1];
  const double light = is_heavier ? totals[1] : weight, share = light / (totals[1] + weight);
  const double scale = std::sqrt(light * (1 - share));
  totals[0] += 1;
  totals[1] += weight;
  for (Index col = 0; col < row.cols; ++col) {
    double& value = *row.at(0, col);
    const double apart = value - mean[col] - rest[col];
    const double from = is_heavier ? value : mean[col], step = is_heavier ? -share * apart : rest[col] + share * apart;
    mean[col] = from + step;
    rest[col] = from - mean[col] + step;
    value = scale * apart;
  }
}

// `keys` has each key's totals, mean and rest in one row, so that they share their cache lines.
inline void link_rows(const Matrix<double> rows, const Matrix<double> weights, const Indices places,
                      const Matrix<double> keys) {
  constexpr Index per_line = 64 / sizeof(double);
  for (Index i = 0; i < rows.rows; ++i) {
    const double* later = keys.at(places[std::min(i + kAhead, rows.rows - 1)], 0);
    for (Index j = 0; j < 3; ++j) __builtin_prefetch(later + std::min(j * per_line, keys.cols - 1));
    double* own = keys.at(places[i], 0);
    link_row(rows.slice(i, 1), weights.cols ? *weights.at(i, 0) : 1, own, own + 2, own + 2 + rows.cols);
  }
}

// Folds one run into r. False, with r untouched, if the numbers are out of range. `spare` is as large as r.
inline bool fold_run(const Matrix<double>& r, const Matrix<double>& run, const Workspace<double>& work, double* spare) {
  const Matrix<double> trial{spare, r.rows, r.cols, r.cols, 1};
  std::copy_n(r.data, r.rows * r.cols, spare);
  if (run.rows > kTileRows<double>) {
    Source<double> source(run.rows);
    source.append(run);
    if (!fold_rows(trial, source, 0, run.rows, work)) return false;
  } else if (run.rows > 0) {  // making a Source would take as long as a short run does
    const Tile<double> tile = work.tile(run.rows, run.cols);
    fill(run, tile, 0);
    if (!fold_tile(trial, tile, work.reflectors.get(), {})) return false;
  }
  std::copy_n(spare, r.rows * r.cols, r.data);
  return true;
}

}  // namespace
