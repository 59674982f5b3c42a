// SSE2 on x86-64, NEON on aarch64, and whatever the compiler makes of it elsewhere.
#define DASKQR_MODULE PyInit_portable
#define DASKQR_VECTOR_BYTES 16
#ifdef __aarch64__
#define DASKQR_REGISTERS 32
#else
#define DASKQR_REGISTERS 16
#endif
#include "module.hpp"
