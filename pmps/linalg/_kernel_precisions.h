/* Both precisions for one instruction set. _kernel.c defines INSTRUCTIONS, TARGET, REGISTER_BYTES
 * and SUMS, the vector registers that a product may keep its sums in. */
#define REAL double
#define SINGLE 0
#include "_kernel_body.h"

#define REAL float
#define SINGLE 1
#include "_kernel_body.h"

#undef INSTRUCTIONS
#undef TARGET
#undef REGISTER_BYTES
#undef SUMS
