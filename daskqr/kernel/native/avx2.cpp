#ifdef __x86_64__  // a universal build for macOS compiles it for ARM too
#define DASKQR_MODULE PyInit_avx2
#define DASKQR_VECTOR_BYTES 32
#define DASKQR_REGISTERS 16
#include "module.hpp"
#endif
