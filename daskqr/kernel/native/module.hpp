// The Python binding. Arguments are float32 or float64 matrices, or vectors of int64; work runs without the GIL.
// `*a` and `*b` are pieces that lie side by side. Weights of no columns stand for none.
// The including file defines DASKQR_MODULE.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <new>
#include <stdexcept>
#include <string>

#include "compact.hpp"
#include "keep.hpp"
#include "product.hpp"
#include "runs.hpp"

namespace {

// Raise it with every change to the functions below, here and in compiled.py.
constexpr long kInterface = 5;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

struct Buffer : Py_buffer {
  Buffer() : Py_buffer{} {}
  Buffer(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(this); }

  Index matrix_rows() const { return ndim == 2 ? shape[0] : -1; }
  template <class T>
  Matrix<T> matrix() const {
    constexpr Index item = sizeof(T);
    const char* type = format + std::strspn(format, PY_LITTLE_ENDIAN ? "@=<" : "@=>");
    require(ndim == 2 && !std::strcmp(type, item == 4 ? "f" : "d"), "expected matrices of one real type");
    const std::size_t offsets = reinterpret_cast<std::size_t>(buf) | (shape[0] > 1 ? strides[0] : 0) |
                                (shape[1] > 1 ? strides[1] : 0);
    require(len == 0 || offsets % item == 0, "expected aligned matrices");
    return {static_cast<T*>(buf), shape[0], shape[1], strides[0] / item, strides[1] / item};
  }
  template <class T>
  Matrix<T> by_rows(Index rows, Index cols) const {
    const Matrix<T> m = matrix<T>();
    require(m.rows == rows && m.cols == cols && (m.col_stride == 1 || cols == 1), "wrong shape, or gaps in a row");
    return {m.data, rows, cols, m.row_stride, 1};
  }
  template <class T>
  Matrix<T> packed(Index rows, Index cols) const {
    const Matrix<T> m = matrix<T>();
    require(m.rows == rows && m.cols == cols && PyBuffer_IsContiguous(this, 'C'), "wrong shape or memory order");
    return {m.data, rows, cols, cols, 1};
  }
  Matrix<double> by_columns() const {
    const Matrix<double> m = matrix<double>();
    require(m.row_stride == 1 || m.rows < 2, "expected columns without gaps");
    return m;
  }
  // Each must be at least 0, and below `limit`.
  Indices indices(Index limit = PY_SSIZE_T_MAX) const {
    const Indices all = unset_indices();
    require(all.all_below(limit), "an index is out of range");
    return all;
  }
  Indices unset_indices() const {
    const bool is_integer = std::strchr("lq", format[std::strspn(format, "@=")]);
    require(ndim == 1 && is_integer && itemsize == 8 && PyBuffer_IsContiguous(this, 'C'), "expected a vector of int64");
    require(len == 0 || reinterpret_cast<std::size_t>(buf) % 8 == 0, "expected an aligned vector");
    return {static_cast<std::int64_t*>(buf), shape[0]};
  }
  Indices ends_of_runs(Index rows) const {
    const Indices ends = indices(rows + 1);
    require(std::is_sorted(ends.data, ends.data + ends.size), "expected the ends of the runs in order");
    return ends;
  }
};

// The buffers from `first` on, side by side.
template <class T>
Source<T> side_by_side(const std::vector<Buffer>& arg, std::size_t first) {
  Source<T> source(arg[first].matrix_rows());
  for (std::size_t i = first; i < arg.size(); ++i) {
    require(arg[i].matrix_rows() == source.rows, "expected pieces of one height");
    if (arg[i].itemsize == 4)
      source.append(arg[i].matrix<float>());
    else
      source.append(arg[i].matrix<T>());
  }
  return source;
}

// Calls body(zero of the first argument's type, buffers). `access` has an r or a w for each
// argument, and any further ones are read.
template <class Body>
PyObject* call(PyObject* args, const std::string& access, Body body) {
  const std::size_t count = PyTuple_Size(args);
  if (count < access.size()) return PyErr_Format(PyExc_TypeError, "expected %zu matrices", access.size());
  std::vector<Buffer> buffers(count);
  for (std::size_t i = 0; i < count; ++i) {
    const bool written = i < access.size() && access[i] == 'w';
    if (PyObject_GetBuffer(PyTuple_GetItem(args, i), &buffers[i], written ? PyBUF_RECORDS : PyBUF_RECORDS_RO))
      return nullptr;
  }
  struct WithoutGil {
    PyThreadState* state = PyEval_SaveThread();
    ~WithoutGil() { PyEval_RestoreThread(state); }
  };
  bool in_range;
  try {
    const WithoutGil released;
    in_range = buffers[0].itemsize == 4 ? body(0.0f, buffers) : body(0.0, buffers);
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  } catch (const std::invalid_argument& error) {
    return PyErr_Format(PyExc_ValueError, "%s", error.what());
  }
  return PyBool_FromLong(in_range);
}

template <class T>
Kept<T> kept_in(const Buffer& vectors, const Buffer& scalars) {
  const Matrix<T> shape = vectors.matrix<T>();
  const Matrix<T> numbers = scalars.packed<T>(ceil_div(shape.rows, kTileRows<T>) * ceil_div(shape.cols, kPanel),
                                              sizeof(Reflectors<T>) / sizeof(T));
  return {vectors.packed<T>(shape.rows, shape.cols), reinterpret_cast<Reflectors<T>*>(numbers.data)};
}

PyObject* py_fold(PyObject*, PyObject* args) {
  return call(args, "wrr", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    Source<T> a = side_by_side<T>(arg, 2);
    a.weights = arg[1].matrix<T>();
    require(a.weights.cols == 0 || (a.weights.cols == 1 && a.weights.rows == a.rows), "expected a weight per row");
    return fold_rows(arg[0].packed<T>(a.cols, a.cols), a, 0, a.rows, Workspace<T>(a.rows, a.cols));
  });
}

PyObject* py_fold_and_keep(PyObject*, PyObject* args) {
  return call(args, "wwwr", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    const Source<T> a = side_by_side<T>(arg, 3);
    arg[0].packed<T>(a.rows, a.cols);
    return fold_and_keep(arg[2].packed<T>(a.cols, a.cols), a, kept_in<T>(arg[0], arg[1]));
  });
}

PyObject* py_unfold(PyObject*, PyObject* args) {
  return call(args, "rrww", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    const Kept<T> kept = kept_in<T>(arg[0], arg[1]);
    const Index cols = arg[3].matrix<T>().cols;
    unfold(kept, arg[2].packed<T>(kept.vectors.cols, whole_panels(cols)), arg[3].packed<T>(kept.vectors.rows, cols));
    return true;
  });
}

PyObject* py_project(PyObject*, PyObject* args) {
  return call(args, "rrwwr", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    const Kept<T> kept = kept_in<T>(arg[0], arg[1]);
    const Source<T> b = side_by_side<T>(arg, 4);
    require(b.rows == kept.vectors.rows, "expected a row of b for each that was folded");
    project(kept, arg[2].packed<T>(kept.vectors.cols, whole_panels(b.cols)), arg[3].packed<T>(1, b.cols).data, b);
    return true;
  });
}

PyObject* py_multiply_add(PyObject*, PyObject* args) {
  return call(args, "wrrr", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    const Matrix<T> a = arg[2].matrix<T>();
    const Index cols = arg[3].matrix<T>().cols;
    require(a.cols > 0 && cols > 0, "expected factors with columns");
    multiply_add(arg[0].by_rows<T>(a.rows, cols), arg[1].by_rows<T>(a.rows, cols), a, arg[3].by_rows<T>(a.cols, cols));
    return true;
  });
}

PyObject* py_compact_qr(PyObject*, PyObject* args) {
  return call(args, "www", [](auto zero, const std::vector<Buffer>& arg) {
    using T = decltype(zero);
    const Matrix<T> a = arg[0].matrix<T>();
    const Index k = std::min(a.rows, a.cols);
    require(k > 0 && a.cols <= kCompactCols, "expected some rows of a few columns");
    compact_qr(arg[0].by_rows<T>(a.rows, a.cols), arg[1].packed<T>(k, k), arg[2].packed<T>(k, a.cols));
    return true;
  });
}

PyObject* py_order_by_key(PyObject*, PyObject* args) {
  return call(args, "wwr", [](auto, const std::vector<Buffer>& arg) {
    const Indices order = arg[0].unset_indices(), starts = arg[1].indices(order.size + 1);
    require(order_by_key(order, starts, arg[2].indices(starts.size)), "a run ends beyond the rows");
    return true;
  });
}

PyObject* py_gather(PyObject*, PyObject* args) {
  return call(args, "rrw", [](auto zero, const std::vector<Buffer>& arg) {
    const auto a = arg[0].matrix<decltype(zero)>();
    const Indices order = arg[1].indices(a.rows);
    const Matrix<double> out = arg[2].by_columns();
    require(out.rows == order.size && out.cols == a.cols, "expected a row of out for each index");
    gather_rows(a, order, out);
    return true;
  });
}

PyObject* py_centre_runs(PyObject*, PyObject* args) {
  return call(args, "wrrwww", [](auto, const std::vector<Buffer>& arg) {
    const Matrix<double> rows = arg[0].by_columns(), roots = arg[1].packed<double>(rows.rows, 1);
    const Indices ends = arg[2].ends_of_runs(rows.rows);
    const Matrix<double> totals = arg[3].packed<double>(ends.size, 2);
    const Matrix<double> mean = arg[4].packed<double>(ends.size, rows.cols);
    const Matrix<double> rest = arg[5].packed<double>(ends.size, rows.cols);
    for (Index i = 0; i < ends.size; ++i)
      centre_run(run_of(rows, ends, i), run_of(roots, ends, i).data, totals.at(i, 0), mean.at(i, 0), rest.at(i, 0));
    return true;
  });
}

PyObject* py_link_rows(PyObject*, PyObject* args) {
  return call(args, "wrrw", [](auto, const std::vector<Buffer>& arg) {
    const Matrix<double> rows = arg[0].matrix<double>(), weights = arg[1].matrix<double>();
    const Matrix<double> keys = arg[3].packed<double>(arg[3].matrix_rows(), 2 + 2 * rows.cols);
    const Indices places = arg[2].indices(keys.rows);
    require(places.size == rows.rows, "expected a place for each row");
    require(weights.cols == 0 || weights.rows == rows.rows, "expected a weight for each row");
    link_rows(rows, weights, places, keys);
    return true;
  });
}

PyObject* py_fold_runs(PyObject*, PyObject* args) {
  return call(args, "wrrrw", [](auto, const std::vector<Buffer>& arg) {
    const Matrix<double> rows = arg[1].matrix<double>();
    const Index n = rows.cols;
    require(n > 0, "expected rows with columns");
    const Matrix<double> triangles = arg[0].packed<double>(arg[0].matrix_rows(), n);
    const Indices ends = arg[2].ends_of_runs(rows.rows), places = arg[3].indices(triangles.rows / n);
    const Indices failed = arg[4].unset_indices();
    require(places.size == ends.size && failed.size == ends.size, "expected a place and a flag for each run");
    const Workspace<double> work(rows.rows, n);
    std::vector<double> spare(n * n);
    for (Index i = 0; i < ends.size; ++i)
      failed[i] = !fold_run(triangles.slice(places[i] * n, n), run_of(rows, ends, i), work, spare.data());
    return true;
  });
}

// Ask this of the portable build only: the others may not even load on a CPU that lacks them.
PyObject* py_cpu_runs(PyObject*, PyObject*) {
  bool avx2 = false, avx512 = false;
#ifdef __x86_64__
  avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
#endif
  return Py_BuildValue("{sisisi}", "avx512", avx512, "avx2", avx2, "portable", 1);
}

PyMethodDef methods[] = {
    {"fold", py_fold, METH_VARARGS, "fold(r, weights, *a): r becomes R of [r; a]. False if out of range."},
    {"fold_and_keep", py_fold_and_keep, METH_VARARGS, "fold_and_keep(vectors, scalars, r, *a): fold, keeping Q."},
    {"unfold", py_unfold, METH_VARARGS, "unfold(vectors, scalars, top, out): [top; out] becomes Q [top; 0]."},
    {"project", py_project, METH_VARARGS, "project(vectors, scalars, top, squares, *b): of Q^T [top; b]."},
    {"multiply_add", py_multiply_add, METH_VARARGS, "multiply_add(out, c, a, b): out becomes c + a b."},
    {"compact_qr", py_compact_qr, METH_VARARGS, "compact_qr(a, t, r): a becomes V, where Q is I - V T V^T."},
    {"order_by_key", py_order_by_key, METH_VARARGS, "order_by_key(order, starts, places): a counting sort."},
    {"gather", py_gather, METH_VARARGS, "gather(a, order, out): out becomes a[order]."},
    {"centre_runs", py_centre_runs, METH_VARARGS, "centre_runs(rows, roots, ends, totals, mean, rest): in place."},
    {"link_rows", py_link_rows, METH_VARARGS, "link_rows(rows, weights, places, keys): in place."},
    {"fold_runs", py_fold_runs, METH_VARARGS, "fold_runs(triangles, rows, ends, places, failed): a fold for each."},
    {"cpu_runs", py_cpu_runs, METH_NOARGS, "cpu_runs(): for each build, fastest first, whether this CPU runs it."},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "daskqr_native", nullptr, 0, methods, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC DASKQR_MODULE() {
  PyObject* module = PyModule_Create(&definition);
  if (module && (PyModule_AddIntConstant(module, "INTERFACE", kInterface) ||
                 PyModule_AddIntConstant(module, "PANEL", kPanel) ||
                 PyModule_AddIntConstant(module, "PANEL_SCALARS", sizeof(Reflectors<float>) / sizeof(float)) ||
                 PyModule_AddIntConstant(module, "RUN_TILES", kRunTiles) ||
                 PyModule_AddIntConstant(module, "TILE_COLUMN_BYTES", kDepth * DASKQR_VECTOR_BYTES)))
    Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
  if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);  // it has no state
#endif
  return module;
}
