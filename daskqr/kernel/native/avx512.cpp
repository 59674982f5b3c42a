#ifdef __x86_64__  // a universal build for macOS compiles it for ARM too
#define DASKQR_MODULE PyInit_avx512
#define DASKQR_VECTOR_BYTES 64
#define DASKQR_REGISTERS 32
#include "module.hpp"
#endif
