#define DASKQR_MODULE PyInit_avx2
#define DASKQR_VECTOR_BYTES 32
#define DASKQR_REGISTERS 16
#include "module.hpp"
