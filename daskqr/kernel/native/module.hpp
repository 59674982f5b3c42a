// The Python binding. Arguments are float32 or float64 matrices; work runs without the GIL.
// The including file defines DASKQR_MODULE.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <new>
#include <stdexcept>
#include <string>

#include "keep.hpp"

namespace {

// Raise it with every change to the functions below, here and in compiled.py.
constexpr long kInterface = 1;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

struct Buffer : Py_buffer {
  Buffer() : Py_buffer{} {}
  Buffer(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(this); }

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
  Matrix<T> packed(Index rows, Index cols) const {
    const Matrix<T> m = matrix<T>();
    require(m.rows == rows && m.cols == cols && PyBuffer_IsContiguous(this, 'C'), "wrong shape or memory order");
    return {m.data, rows, cols, cols, 1};
  }
  template <class T>
  Kept<T> kept(Index rows, Index cols) const {
    const Kept<T> kept{static_cast<T*>(buf), rows, cols};
    packed<T>(1, kept.size());
    return kept;
  }
};

// Calls body(zero of the scalar type, buffers). `access` has an r or a w for each argument.
template <class Body>
PyObject* call(PyObject* args, const std::string& access, Body body) {
  const Index count = access.size();
  if (PyTuple_Size(args) != count) return PyErr_Format(PyExc_TypeError, "expected %zd matrices", count);
  std::vector<Buffer> held(count);
  Buffer* const buffers = held.data();
  for (Index i = 0; i < count; ++i)
    if (PyObject_GetBuffer(PyTuple_GetItem(args, i), buffers + i, access[i] == 'w' ? PyBUF_RECORDS : PyBUF_RECORDS_RO))
      return nullptr;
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

PyObject* py_fold(PyObject*, PyObject* args) {
  return call(args, "wr", [](auto zero, const Buffer* arg) {
    using T = decltype(zero);
    const Matrix<T> a = arg[1].matrix<T>();
    return fold_rows(arg[0].packed<T>(a.cols, a.cols), a, 0, a.rows, Workspace<T>(a.rows, a.cols));
  });
}

PyObject* py_fold_columns(PyObject*, PyObject* args) {
  const Index cols = std::max<Index>(PyTuple_Size(args) - 1, 1);
  return call(args, "w" + std::string(cols, 'r'), [cols](auto zero, const Buffer* arg) {
    using T = decltype(zero);
    const Index rows = arg[1].matrix<T>().rows;
    std::vector<T*> columns(cols);
    for (Index j = 0; j < cols; ++j) columns[j] = arg[1 + j].packed<T>(rows, 1).data;
    const Columns<T> a{columns.data(), 0, rows, cols};
    return fold_rows(arg[0].packed<T>(cols, cols), a, 0, rows, Workspace<T>(rows, cols));
  });
}

PyObject* py_fold_triangle(PyObject*, PyObject* args) {
  return call(args, "wr", [](auto zero, const Buffer* arg) {
    using T = decltype(zero);
    const Matrix<T> other = arg[1].matrix<T>();
    require(other.rows <= other.cols, "expected a triangle");
    return fold_triangle(arg[0].packed<T>(other.cols, other.cols), other, Workspace<T>(other.rows, other.cols));
  });
}

PyObject* py_fold_and_keep(PyObject*, PyObject* args) {
  return call(args, "wrw", [](auto zero, const Buffer* arg) {
    using T = decltype(zero);
    const Matrix<T> a = arg[1].matrix<T>();
    return fold_and_keep(arg[0].packed<T>(a.cols, a.cols), a, arg[2].kept<T>(a.rows, a.cols));
  });
}

PyObject* py_unfold(PyObject*, PyObject* args) {
  return call(args, "rww", [](auto zero, const Buffer* arg) {
    using T = decltype(zero);
    const Matrix<T> out = arg[2].matrix<T>();
    const Matrix<T> top = arg[1].packed<T>(arg[1].matrix<T>().rows, ceil_div(out.cols, kPanel) * kPanel);
    unfold(arg[0].kept<T>(out.rows, top.rows), top, arg[2].packed<T>(out.rows, out.cols));
    return true;
  });
}

PyObject* py_kept_size(PyObject*, PyObject* args) {
  Py_ssize_t rows, cols, itemsize;
  if (!PyArg_ParseTuple(args, "nnn", &rows, &cols, &itemsize)) return nullptr;
  return PyLong_FromSsize_t(itemsize == 4 ? Kept<float>{nullptr, rows, cols}.size()
                                          : Kept<double>{nullptr, rows, cols}.size());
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
    {"fold", py_fold, METH_VARARGS, "fold(r, rows): r becomes R of [r; rows]. False if out of range."},
    {"fold_columns", py_fold_columns, METH_VARARGS, "fold_columns(r, *columns): fold, for m-by-1 arrays."},
    {"fold_triangle", py_fold_triangle, METH_VARARGS, "fold_triangle(r, other): fold, for a triangle."},
    {"fold_and_keep", py_fold_and_keep, METH_VARARGS, "fold_and_keep(r, rows, kept): fold, saving Q in kept."},
    {"unfold", py_unfold, METH_VARARGS, "unfold(kept, top, out): [top; out] becomes Q [top; 0]."},
    {"kept_size", py_kept_size, METH_VARARGS, "kept_size(rows, cols, itemsize): the elements that kept needs."},
    {"cpu_runs", py_cpu_runs, METH_NOARGS, "cpu_runs(): for each build, fastest first, whether this CPU runs it."},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "daskqr_native", nullptr, 0, methods, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC DASKQR_MODULE() {
  PyObject* module = PyModule_Create(&definition);
  if (module && (PyModule_AddIntConstant(module, "INTERFACE", kInterface) ||
                 PyModule_AddIntConstant(module, "PANEL", kPanel) ||
                 PyModule_AddIntConstant(module, "RUN_TILES", kRunTiles) ||
                 PyModule_AddIntConstant(module, "TILE_COLUMN_BYTES", kDepth * DASKQR_VECTOR_BYTES)))
    Py_CLEAR(module);
  return module;
}
