/* The compiled kernel: applies blocks of B^m to panels of TILE columns. kernel.py calls it through
 * ctypes and lays out the same structures; blocks.py explains the algorithm.
 *
 * The body is compiled once for each instruction set, and the caller picks one at run time. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define TILE 16
#define AREA (TILE * TILE)
#define EXPORT __attribute__((visibility("default")))

enum { TRANSPOSED = 1, SYMMETRISED = 2, IN_SCRATCH = 4 };

typedef struct {
    int32_t row, source;
    double factor;
} Term;

/* The input or the output side of one electron. */
typedef struct {
    int64_t states;            /* neutral states */
    int64_t rows;              /* states of the node */
    const int64_t *level;      /* by neutral state: the boson level that completes it */
    const int64_t *first_row;  /* by neutral state: its first row in the node */
    const int64_t *work_row;   /* by row of the node: its place in the work array */
    const int64_t *count;      /* by boson level: the neutral states that fit below the node's */
    const Term *terms;         /* the boson's row operations */
    const int64_t *term_start; /* by boson level */
} Side;

typedef struct {
    Side in, out;
    const int64_t *segment;    /* by neutral state: its first row in the work array */
    const int64_t *fock_start; /* by boson level: its first partition */
    const double *psi;
    int64_t psi_stride;
} Stage;

typedef struct {
    int64_t stages;
    const Stage *stage[];
} Block;

typedef struct {
    const Block *block; /* NULL is the identity */
    int64_t source, source_tiles, target, target_tiles, term, add;
} Job;

/* Jobs that write the same panel form a group, which one thread runs in order. */
typedef struct {
    const Job *jobs;
    const int64_t *group_start;
    int64_t groups;
    const int64_t *tables;
    const double *input, *scratch;
    double *output;
    const double *scales;
    int64_t next_group;
} Batch;

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

#define NAMED(name) name##_portable
#define TARGET
#define LANES 2
#ifdef __aarch64__
#define ROWS 3
#else
#define ROWS 1
#endif
#include "_kernel_body.h"

#ifdef __x86_64__
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define ROWS 3
#include "_kernel_body.h"

#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define LANES 8
#define ROWS 6
#include "_kernel_body.h"
#endif

/* 0: portable only; 1: also AVX2; 2: also AVX-512. */
EXPORT int widest_vectors(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return 2;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 1;
#endif
    return 0;
}

static struct PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_kernel"};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&module); }
