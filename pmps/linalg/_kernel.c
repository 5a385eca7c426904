/* The compiled kernel: applies blocks of B^m to panels of TILE columns. kernel.py calls it through
 * ctypes and lays out the same structures; blocks.py explains the algorithm.
 *
 * The body is compiled for each instruction set and precision; the caller picks one at run time. */
#include <Python.h>
#include <stdint.h>
#include <string.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#define TILE 16
#define AREA (TILE * TILE)
#define ROWS_AHEAD 12
#define EXPORT __attribute__((visibility("default")))

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLES 1
#else
#define SHUFFLES 0
#endif

enum { TRANSPOSED = 1, SYMMETRISED = 2, IN_SCRATCH = 4 };

/* The same table in double and in single precision. */
typedef const void *BothPrecisions[2];

/* The input or the output side of one electron. */
typedef struct {
    int64_t states;            /* neutral states */
    int64_t rows;              /* states of the node */
    const int64_t *level;      /* by neutral state: the boson level that completes it */
    const int64_t *first_row;  /* by neutral state: its first row in the node */
    const int64_t *work_row;   /* by row of the node: its place in the work array */
    const int64_t *count;      /* by boson level: the neutral states that fit below the node's */
    const int64_t *term_start; /* by boson level */
    BothPrecisions terms;                /* the boson's row operations */
} StageEnd;

typedef struct {
    StageEnd in, out;
    const int64_t *segment;    /* by neutral state: its first row in the work array */
    const int64_t *fock_start; /* by boson level: its first partition */
    BothPrecisions psi;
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
    const void *input, *scratch;
    void *output;
    const double *scales;
    int64_t next_group;
} Batch;

/* A block and two matrices stored by rows. Strides count numbers. */
typedef struct {
    const Block *block;
    const void *input;
    void *output;
    int64_t input_stride, output_stride, columns;
} Product;

/* Thin cylinders underflow a float, and x86 is slow on subnormal numbers: flush them to 0. */
static inline unsigned int flush_subnormals(int wanted) {
#ifdef __x86_64__
    const unsigned int mode = _mm_getcsr();
    if (wanted) _mm_setcsr(mode | 0x8040);
    return mode;
#else
    return 0;
#endif
}

static inline void restore_mode(unsigned int mode) {
#ifdef __x86_64__
    _mm_setcsr(mode);
#endif
}

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static inline int64_t claim_group(Batch *batch) {
    return __atomic_fetch_add(&batch->next_group, 1, __ATOMIC_RELAXED);
}

/* The tiles that a thread needs next: its job's targets, then the next job's sources. It asks for
 * a few lines with each product, so that memory and arithmetic overlap. */
typedef struct {
    const Batch *batch;
    const Job *job, *next;
    int64_t tile_bytes, tiles_done;
    const char *line, *end; /* within the current tile; NULL after the last */
} Outlook;

static void look_at_next_tile(Outlook *ahead) {
    const Batch *batch = ahead->batch;
    const int64_t target = ahead->tiles_done++, source = target - ahead->job->target_tiles;
    if (source < 0) {
        ahead->line = batch->output;
        ahead->line += batch->tables[ahead->job->target + target] * ahead->tile_bytes;
    } else if (ahead->next && source < ahead->next->source_tiles) {
        const int64_t entry = batch->tables[ahead->next->source + source];
        ahead->line = entry & IN_SCRATCH ? batch->scratch : batch->input;
        ahead->line += (entry >> 3) * ahead->tile_bytes;
    } else {
        ahead->line = NULL;
        return;
    }
    ahead->end = ahead->line + ahead->tile_bytes;
}

static inline __attribute__((always_inline)) void look_ahead(Outlook *ahead) {
    enum { LINE_BYTES = 64, LINES = 8, INTO_SECOND_CACHE = 2 };
    if (!ahead->line) return;
    for (int i = 0; i < LINES; i++, ahead->line += LINE_BYTES)
        __builtin_prefetch(ahead->line, 0, INTO_SECOND_CACHE);
    if (ahead->line == ahead->end) look_at_next_tile(ahead);
}

#define JOINED(name, instructions, real) name##_##instructions##_##real
#define EXPANDED(name, instructions, real) JOINED(name, instructions, real)
#define NAMED(name) EXPANDED(name, INSTRUCTIONS, REAL)

#define INSTRUCTIONS portable
#define TARGET
#define REGISTER_BYTES 16
#ifdef __aarch64__
#define SUMS 24
#else
#define SUMS 8
#endif
#include "_kernel_precisions.h"

#ifdef __x86_64__
#define INSTRUCTIONS avx2
#define TARGET __attribute__((target("avx2,fma")))
#define REGISTER_BYTES 32
#define SUMS 12
#include "_kernel_precisions.h"

#define INSTRUCTIONS avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define REGISTER_BYTES 64
#define SUMS 24
#include "_kernel_precisions.h"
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
