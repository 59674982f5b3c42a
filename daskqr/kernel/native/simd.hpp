// Vectors of any width through the GCC/Clang vector extensions: no intrinsics.
// The including file defines DASKQR_VECTOR_BYTES and DASKQR_REGISTERS.
#pragma once

#include <cstddef>
#include <cstring>
#include <utility>

#define DASKQR_ALWAYS __attribute__((always_inline))
#define DASKQR_INLINE inline DASKQR_ALWAYS
#define DASKQR_NOINLINE __attribute__((noinline))
// Arrays of vectors stay in registers only if the loops over them unroll.
#define DASKQR_UNROLL _Pragma("GCC unroll 16")

namespace {

using Index = std::ptrdiff_t;

#ifdef __aarch64__
constexpr bool kNeon = true;
#else
constexpr bool kNeon = false;
#endif

template <class T, int N>
struct VectorOf {
  typedef T type __attribute__((vector_size(N * sizeof(T))));
};

template <class T>
constexpr int kLanes = DASKQR_VECTOR_BYTES / sizeof(T);

template <class T, int N = kLanes<T>>
using Vector = typename VectorOf<T, N>::type;

template <class T, int N = kLanes<T>>
DASKQR_INLINE Vector<T, N> load(const T* from) {
  Vector<T, N> vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

// A vector of T, from as many numbers of a type that is no wider.
template <class T, class S>
DASKQR_INLINE Vector<T> load_as(const S* from) {
  return __builtin_convertvector((load<S, kLanes<T>>(from)), Vector<T>);
}

// Keeps a vector in a register. GCC would rather load it again for each multiply-add, and loads then set the pace.
template <class V>
DASKQR_INLINE V pinned(V vector) {
#ifdef __x86_64__
  asm("" : "+v"(vector));
#endif
  return vector;
}

// Keeps a whole vector in one of NEON's registers. Compilers would copy a sum from one to another between its
// multiply-adds, and would load a vector's lanes one by one.
template <class V>
DASKQR_INLINE V held(V vector) {
#ifdef __aarch64__
  asm("" : "+w"(vector));
#endif
  return vector;
}

template <class T, class V>
DASKQR_INLINE void store(T* to, V vector) {
#ifdef __aarch64__
  typedef V Anywhere __attribute__((aligned(sizeof(T)), may_alias));
  *reinterpret_cast<Anywhere*>(to) = vector;  // GCC pairs these stores, and not those of memcpy
#else
  std::memcpy(to, &vector, sizeof vector);
#endif
}

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr int ceil_power_of_two(int n) { return n <= 1 ? 1 : 2 * ceil_power_of_two((n + 1) / 2); }

// In runs of D lanes: a's first run, b's first, a's third, b's third, and so on.
// With Skip = D, the runs that this leaves out.
template <int D, int Skip, class V, int... I>
DASKQR_INLINE V interleave(V a, V b, std::integer_sequence<int, I...>) {
  constexpr int lanes = sizeof...(I);
#ifdef __clang__
  return __builtin_shufflevector(a, b, (Skip + ((I & D) ? lanes + I - D : I))...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){(Skip + ((I & D) ? lanes + I - D : I))...});
#endif
}

// Swaps a's odd runs of D lanes with b's even runs: one step of a transposition.
template <int D, class V>
DASKQR_INLINE void butterfly(V& a, V& b) {
  constexpr auto lanes = std::make_integer_sequence<int, sizeof(V) / sizeof(a[0])>{};
  const V even = interleave<D, 0>(a, b, lanes);
  b = interleave<D, D>(a, b, lanes);
  a = even;
}

template <class T, int D = kLanes<T> / 2>
DASKQR_INLINE void transpose(Vector<T>* square) {
  DASKQR_UNROLL
  for (int i = 0; i < kLanes<T>; ++i)
    if (!(i & D)) butterfly<D>(square[i], square[i + D]);
  if constexpr (D > 1) transpose<T, D / 2>(square);
}

// Lane i of the result is the sum of the lanes of v[i]. N is a power of two, at most kLanes.
template <class T, int N, int D = 1>
DASKQR_INLINE Vector<T> lane_sums(Vector<T>* v) {
  if constexpr (D == kLanes<T>) {
    return v[0];
  } else {
    DASKQR_UNROLL
    for (int i = 0; i < N; i += 2 * D) {
      Vector<T> partner = v[D < N ? i + D : i];
      butterfly<D>(v[i], partner);
      v[i] += partner;
    }
    return lane_sums<T, N, 2 * D>(v);
  }
}

// The sums of the lanes of N vectors, N a power of two.
template <class T, int N>
struct Sums {
  alignas(DASKQR_VECTOR_BYTES) T of[N < kLanes<T> ? kLanes<T> : N];

  DASKQR_INLINE explicit Sums(Vector<T>* v) {
    constexpr int batch = N < kLanes<T> ? N : kLanes<T>;
    DASKQR_UNROLL
    for (int i = 0; i < N; i += batch) store(of + i, lane_sums<T, batch>(v + i));
  }
};

}  // namespace
