/* The kernel for one instruction set. _kernel.c defines NAMED, TARGET, LANES (numbers in a vector
 * register) and ROWS (rows of a product that fit in the registers). A row is TILE numbers. */
#define VECTOR NAMED(vector)
#define VECTORS (TILE / LANES)
#define EACH(v) _Pragma("GCC unroll 8") for (int v = 0; v < VECTORS; v++)
#define ROW(base, index) ((VECTOR *)((base) + (index) * TILE))
#define HELPER TARGET static inline __attribute__((always_inline)) void

typedef double VECTOR __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

HELPER NAMED(copy_row)(VECTOR *to, const VECTOR *from) { EACH(v) to[v] = from[v]; }

HELPER NAMED(add_row)(VECTOR *to, const VECTOR *from, double factor) {
    VECTOR sum[VECTORS];
    EACH(v) sum[v] = to[v] + factor * from[v];
    EACH(v) to[v] = sum[v];
}

HELPER NAMED(transpose)(double *restrict to, const double *restrict from) {
#if LANES >= 4 && (defined(__clang__) || __GNUC__ >= 12)
    typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
    for (int i = 0; i < TILE; i += 4)
        for (int j = 0; j < TILE; j += 4) {
            const quad *in = (const quad *)(from + i * TILE + j);
            quad *out = (quad *)(to + j * TILE + i);
            quad a = __builtin_shufflevector(in[0], in[4], 0, 4, 2, 6);
            quad b = __builtin_shufflevector(in[0], in[4], 1, 5, 3, 7);
            quad c = __builtin_shufflevector(in[8], in[12], 0, 4, 2, 6);
            quad d = __builtin_shufflevector(in[8], in[12], 1, 5, 3, 7);
            out[0] = __builtin_shufflevector(a, c, 0, 1, 4, 5);
            out[4] = __builtin_shufflevector(b, d, 0, 1, 4, 5);
            out[8] = __builtin_shufflevector(a, c, 2, 3, 6, 7);
            out[12] = __builtin_shufflevector(b, d, 2, 3, 6, 7);
        }
#else
    for (int i = 0; i < TILE; i++)
        for (int j = 0; j < TILE; j++) to[j * TILE + i] = from[i * TILE + j];
#endif
}

TARGET static inline const double *NAMED(locate)(const Batch *batch, int64_t entry) {
    return (entry & IN_SCRATCH ? batch->scratch : batch->input) + (entry >> 3) * AREA;
}

/* The i-th tile of a job's input, turned as its table entry says. `spare` holds one tile. */
TARGET static inline const double *NAMED(fetch)(const Batch *batch, const Job *job, int64_t i,
                                                double *spare) {
    const int64_t *table = batch->tables + job->source;
    const double *tile = NAMED(locate)(batch, table[i]);
    if (i + 1 < job->source_tiles && table[i + 1] & TRANSPOSED) {
        /* These tiles lie far apart, where the processor doesn't look ahead by itself. */
        const double *next = NAMED(locate)(batch, table[i + 1]);
        for (int line = 0; line < AREA; line += 8) __builtin_prefetch(next + line);
    }
    if (!(table[i] & (TRANSPOSED | SYMMETRISED))) return tile;
    NAMED(transpose)(spare, tile);
    if (table[i] & SYMMETRISED)
        for (int k = 0; k < AREA; k++) spare[k] = 0.5 * (spare[k] + tile[k]);
    return spare;
}

HELPER NAMED(store_row)(VECTOR *to, const VECTOR *from, double scale, int64_t add) {
    if (add) NAMED(add_row)(to, from, scale);
    else EACH(v) to[v] = scale * from[v];
}

/* The boson's row operations on the first `states` segments. Annihilation sets its rows, and
 * creation adds to them; `add` is a constant once inlined. */
HELPER NAMED(boson)(const Stage *stage, const Side *side, double *work, int64_t states, int add) {
    for (int64_t state = 0; state < states; state++) {
        double *rows = work + stage->segment[state] * TILE;
        const Term *term = side->terms + side->term_start[side->level[state]];
        const Term *end = side->terms + side->term_start[side->level[state] + 1];
        while (term < end) {
            const int64_t row = term->row;
            VECTOR sum[VECTORS];
            EACH(v) sum[v] = add ? ROW(rows, row)[v] : (VECTOR){0};
            do {
                const VECTOR *source = ROW(rows, (int64_t)term->source);
                EACH(v) sum[v] += term->factor * source[v];
            } while (++term < end && term->row == row);
            NAMED(copy_row)(ROW(rows, row), sum);
        }
    }
}

/* `count` rows of Ψ · column, from neutral state `first` on. `count` is a constant once inlined. */
HELPER NAMED(product)(const Stage *stage, double *rows, const double *column, int64_t depth,
                      int64_t first, int count) {
    const int64_t stride = stage->psi_stride;
    const double *psi = stage->psi + first * stride;
    VECTOR sum[ROWS][VECTORS];
    _Pragma("GCC unroll 8") for (int r = 0; r < count; r++) EACH(v) sum[r][v] = (VECTOR){0};
    for (int64_t k = 0; k < depth; k++) {
        double factor[ROWS];
        _Pragma("GCC unroll 8") for (int r = 0; r < count; r++) factor[r] = psi[r * stride + k];
        EACH(v) {
            VECTOR entry = ROW(column, k)[v];
            _Pragma("GCC unroll 8") for (int r = 0; r < count; r++) sum[r][v] += factor[r] * entry;
        }
    }
    _Pragma("GCC unroll 8") for (int r = 0; r < count; r++)
        EACH(v) ROW(rows, stage->segment[first + r])[v] = sum[r][v];
}

/* Ψ on the neutral index, in place, a partition at a time. */
TARGET static void NAMED(fuse)(const Stage *stage, double *work, double *column, int64_t states) {
    for (int64_t level = 0; level <= stage->out.level[0]; level++) {
        int64_t depth = stage->in.count[level], height = least(stage->out.count[level], states);
        for (int64_t mu = stage->fock_start[level]; mu < stage->fock_start[level + 1]; mu++) {
            double *rows = work + mu * TILE;
            for (int64_t k = 0; k < depth; k++)
                NAMED(copy_row)(ROW(column, k), ROW(rows, stage->segment[k]));
            int64_t first = 0;
            for (; first + ROWS <= height; first += ROWS)
                NAMED(product)(stage, rows, column, depth, first, ROWS);
#if ROWS > 2
            for (; first + 2 <= height; first += 2)
                NAMED(product)(stage, rows, column, depth, first, 2);
#endif
            for (; first < height; first++) NAMED(product)(stage, rows, column, depth, first, 1);
        }
    }
}

TARGET static void NAMED(run_job)(const Batch *batch, const Job *job, double *work, double *spare) {
    const int64_t *targets = batch->tables + job->target;
    const double scale = job->term < 0 ? 1.0 : batch->scales[job->term];
    if (!job->block) {
        for (int64_t i = 0; i < job->target_tiles; i++) {
            const double *tile = NAMED(fetch)(batch, job, i, spare);
            double *output = batch->output + targets[i] * AREA;
            for (int r = 0; r < TILE; r++)
                NAMED(store_row)(ROW(output, r), ROW(tile, r), scale, job->add);
        }
        return;
    }
    const Stage *stage = job->block->stage[0];
    for (int64_t i = 0; i < job->source_tiles; i++) {
        const double *tile = NAMED(fetch)(batch, job, i, spare);
        const int64_t *place = stage->in.work_row + i * TILE;
        for (int64_t r = 0, rows = least(TILE, stage->in.rows - i * TILE); r < rows; r++)
            NAMED(copy_row)(ROW(work, place[r]), ROW(tile, r));
    }
    for (int64_t s = 1;; s++) {
        int last = s == job->block->stages;
        /* Rows below the diagonal of a symmetric result aren't wanted, nor their neutral states. */
        int64_t states = stage->out.states;
        while (last && stage->out.first_row[states - 1] >= job->target_tiles * TILE) states--;
        NAMED(boson)(stage, &stage->in, work, stage->in.states, 0);
        NAMED(fuse)(stage, work, spare, states);
        NAMED(boson)(stage, &stage->out, work, states, 1);
        if (last) break;
        for (int64_t r = 0; r < stage->out.rows; r++)
            NAMED(copy_row)(ROW(spare, r), ROW(work, stage->out.work_row[r]));
        stage = job->block->stage[s];
        for (int64_t r = 0; r < stage->in.rows; r++)
            NAMED(copy_row)(ROW(work, stage->in.work_row[r]), ROW(spare, r));
    }
    for (int64_t i = 0; i < job->target_tiles; i++) {
        double *output = batch->output + targets[i] * AREA;
        const int64_t *place = stage->out.work_row + i * TILE;
        int64_t rows = least(TILE, stage->out.rows - i * TILE);
        for (int64_t r = 0; r < rows; r++)
            NAMED(store_row)(ROW(output, r), ROW(work, place[r]), scale, job->add);
        if (!job->add) memset(output + rows * TILE, 0, (TILE - rows) * TILE * sizeof(double));
    }
}

/* Every thread calls this with the same batch and its own two buffers. */
TARGET EXPORT void NAMED(run)(Batch *batch, double *work, double *spare) {
    for (;;) {
        int64_t group = __atomic_fetch_add(&batch->next_group, 1, __ATOMIC_RELAXED);
        if (group >= batch->groups) return;
        for (int64_t j = batch->group_start[group]; j < batch->group_start[group + 1]; j++)
            NAMED(run_job)(batch, batch->jobs + j, work, spare);
    }
}

#undef VECTOR
#undef VECTORS
#undef EACH
#undef ROW
#undef HELPER
#undef NAMED
#undef TARGET
#undef LANES
#undef ROWS
