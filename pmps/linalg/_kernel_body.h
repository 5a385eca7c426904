/* The kernel for one instruction set and one type of number, REAL. A row is TILE numbers. */
#define VECTOR NAMED(vector)
#define TERM NAMED(term)
#define LANES (REGISTER_BYTES / (SINGLE ? 4 : 8))
#define VECTORS (TILE / LANES)
#define WIDEST (SUMS >= 24 && VECTORS < 4 ? 4 : VECTORS)
#define UP_TO(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#define EACH(v) UP_TO(v, VECTORS)
#define ROW(base, index) ((VECTOR *)((base) + (index) * TILE))
#define HELPER TARGET static inline __attribute__((always_inline)) void

typedef REAL VECTOR __attribute__((vector_size(REGISTER_BYTES), aligned(4), may_alias));

typedef struct {
    int32_t row, source;
    REAL factor;
} TERM;

HELPER NAMED(copy_row)(VECTOR *to, const VECTOR *from) { EACH(v) to[v] = from[v]; }

HELPER NAMED(add_row)(VECTOR *to, const VECTOR *from, REAL factor) {
    VECTOR sum[VECTORS];
    EACH(v) sum[v] = to[v] + factor * from[v];
    EACH(v) to[v] = sum[v];
}

HELPER NAMED(transpose)(REAL *restrict to, const REAL *restrict from) {
#if SHUFFLES && SINGLE && LANES >= 8
    typedef float half __attribute__((vector_size(16), aligned(4), may_alias));
    typedef float octet __attribute__((vector_size(32), aligned(4), may_alias));
    for (int i = 0; i < TILE; i += 8)
        for (int j = 0; j < TILE; j += 4) {
            /* Rows r and r + 4 share a register, and each half is transposed on its own. */
            const half *in = (const half *)(from + i * TILE + j);
            octet *out = (octet *)(to + j * TILE + i), row[4];
            for (int r = 0; r < 4; r++)
                row[r] = __builtin_shufflevector(in[4 * r], in[4 * r + 16], 0, 1, 2, 3, 4, 5, 6, 7);
            octet a = __builtin_shufflevector(row[0], row[1], 0, 8, 1, 9, 4, 12, 5, 13);
            octet b = __builtin_shufflevector(row[0], row[1], 2, 10, 3, 11, 6, 14, 7, 15);
            octet c = __builtin_shufflevector(row[2], row[3], 0, 8, 1, 9, 4, 12, 5, 13);
            octet d = __builtin_shufflevector(row[2], row[3], 2, 10, 3, 11, 6, 14, 7, 15);
            out[0] = __builtin_shufflevector(a, c, 0, 1, 8, 9, 4, 5, 12, 13);
            out[2] = __builtin_shufflevector(a, c, 2, 3, 10, 11, 6, 7, 14, 15);
            out[4] = __builtin_shufflevector(b, d, 0, 1, 8, 9, 4, 5, 12, 13);
            out[6] = __builtin_shufflevector(b, d, 2, 3, 10, 11, 6, 7, 14, 15);
        }
#elif SHUFFLES && LANES >= 4
    typedef REAL quad __attribute__((vector_size(4 * sizeof(REAL)), aligned(4), may_alias));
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

TARGET static inline const REAL *NAMED(locate)(const Batch *batch, int64_t entry) {
    return (const REAL *)(entry & IN_SCRATCH ? batch->scratch : batch->input) + (entry >> 3) * AREA;
}

/* The i-th tile of a job's input, turned as its table entry says. `spare` holds one tile. */
TARGET static inline const REAL *NAMED(fetch)(const Batch *batch, const Job *job, int64_t i,
                                              REAL *spare) {
    const int64_t *table = batch->tables + job->source;
    const REAL *tile = NAMED(locate)(batch, table[i]);
    if (i + 1 < job->source_tiles && table[i + 1] & TRANSPOSED) {
        /* These tiles lie far apart, where the processor doesn't look ahead by itself. */
        const REAL *next = NAMED(locate)(batch, table[i + 1]);
        for (int line = 0; line < AREA; line += 64 / sizeof(REAL)) __builtin_prefetch(next + line);
    }
    if (!(table[i] & (TRANSPOSED | SYMMETRISED))) return tile;
    NAMED(transpose)(spare, tile);
    if (table[i] & SYMMETRISED)
        for (int k = 0; k < AREA; k++) spare[k] = (spare[k] + tile[k]) / 2;
    return spare;
}

HELPER NAMED(store_row)(VECTOR *to, const VECTOR *from, REAL scale, int64_t add) {
    if (add) NAMED(add_row)(to, from, scale);
    else EACH(v) to[v] = scale * from[v];
}

/* The boson's row operations on the first `states` segments. Annihilation sets its rows, and
 * creation adds to them; `add` is a constant once inlined. */
HELPER NAMED(boson)(const Stage *stage, const StageEnd *side, REAL *work, int64_t states, int add) {
    for (int64_t state = 0; state < states; state++) {
        REAL *rows = work + stage->segment[state] * TILE;
        const TERM *terms = side->terms[SINGLE];
        const TERM *term = terms + side->term_start[side->level[state]];
        const TERM *end = terms + side->term_start[side->level[state] + 1];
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

/* `count` rows of Ψ · column, from neutral state `first` on, for `width` adjacent vectors. The
 * product that `packs` reads the column from `rows`, and leaves a copy for those that follow it.
 * All three are constants once inlined. */
HELPER NAMED(product)(const Stage *stage, REAL *rows, VECTOR *column, int64_t depth, int64_t first,
                      int count, int width, int packs) {
    const int64_t stride = stage->psi_stride, *segment = stage->segment;
    const REAL *psi = (const REAL *)stage->psi[SINGLE] + first * stride;
    VECTOR sum[8][WIDEST];
    UP_TO(r, count) UP_TO(v, width) sum[r][v] = (VECTOR){0};
    for (int64_t k = 0; k < depth; k++, column += width) {
        const VECTOR *row = packs ? ROW(rows, segment[k]) : column;
        /* The shorter side stays in the few registers that the sums leave. */
        if (width < count) {
            VECTOR entry[WIDEST];
            UP_TO(v, width) entry[v] = row[v];
            UP_TO(r, count) UP_TO(v, width) sum[r][v] += psi[r * stride + k] * entry[v];
            if (packs) UP_TO(v, width) column[v] = entry[v];
        } else {
            REAL factor[8];
            UP_TO(r, count) factor[r] = psi[r * stride + k];
            UP_TO(v, width) {
                VECTOR entry = row[v];
                UP_TO(r, count) sum[r][v] += factor[r] * entry;
                if (packs) column[v] = entry;
            }
        }
    }
    UP_TO(r, count) {
        VECTOR *row = ROW(rows, segment[first + r]);
        UP_TO(v, width) row[v] = sum[r][v];
    }
}

/* As many products of `count` rows as fit between `first` and `height`. */
HELPER NAMED(products)(const Stage *stage, REAL *rows, VECTOR *column, int64_t depth,
                       int64_t *first, int64_t height, int count, int width, Outlook *ahead) {
    for (; *first + count <= height; *first += count) {
        look_ahead(ahead);
        if (*first) NAMED(product)(stage, rows, column, depth, *first, count, width, 0);
        else NAMED(product)(stage, rows, column, depth, 0, count, width, 1);
    }
}

/* Ψ on `width` adjacent vectors of every segment, in place. */
HELPER NAMED(fuse_strip)(const Stage *stage, REAL *rows, VECTOR *column, int64_t depth,
                         int64_t height, int width, Outlook *ahead) {
    const int most = SUMS / width > 8 ? 8 : SUMS / width;
    int64_t first = 0;
    NAMED(products)(stage, rows, column, depth, &first, height, most, width, ahead);
    if (most > 4) NAMED(products)(stage, rows, column, depth, &first, height, 4, width, ahead);
    if (most > 2) NAMED(products)(stage, rows, column, depth, &first, height, 2, width, ahead);
    if (most > 1) NAMED(products)(stage, rows, column, depth, &first, height, 1, width, ahead);
}

/* Ψ on the neutral index, for as many partitions at a time as fill the registers. */
TARGET static void NAMED(fuse)(const Stage *stage, REAL *work, VECTOR *column, int64_t states,
                               Outlook *ahead) {
    for (int64_t level = 0; level <= stage->out.level[0]; level++) {
        int64_t depth = stage->in.count[level], height = least(stage->out.count[level], states);
        int64_t mu = stage->fock_start[level], end = stage->fock_start[level + 1];
        for (; mu + WIDEST / VECTORS <= end; mu += WIDEST / VECTORS)
            NAMED(fuse_strip)(stage, work + mu * TILE, column, depth, height, WIDEST, ahead);
        for (; WIDEST > 2 * VECTORS && mu + 2 <= end; mu += 2)
            NAMED(fuse_strip)(stage, work + mu * TILE, column, depth, height, 2 * VECTORS, ahead);
        for (; WIDEST > VECTORS && mu < end; mu++)
            NAMED(fuse_strip)(stage, work + mu * TILE, column, depth, height, VECTORS, ahead);
    }
}

/* A block on the panel in `work`, in place, as far as the first `rows` rows of the result need.
 * Returns the last stage, whose output side says where those rows lie. */
TARGET static inline const Stage *NAMED(run_stages)(const Block *block, int64_t rows, REAL *work,
                                                    REAL *spare, Outlook *ahead) {
    const Stage *stage = block->stage[0];
    for (int64_t s = 1;; s++) {
        int last = s == block->stages;
        int64_t states = stage->out.states;
        while (last && stage->out.first_row[states - 1] >= rows) states--;
        NAMED(boson)(stage, &stage->in, work, stage->in.states, 0);
        NAMED(fuse)(stage, work, (VECTOR *)spare, states, ahead);
        NAMED(boson)(stage, &stage->out, work, states, 1);
        if (last) return stage;
        for (int64_t r = 0; r < stage->out.rows; r++)
            NAMED(copy_row)(ROW(spare, r), ROW(work, stage->out.work_row[r]));
        stage = block->stage[s];
        for (int64_t r = 0; r < stage->in.rows; r++)
            NAMED(copy_row)(ROW(work, stage->in.work_row[r]), ROW(spare, r));
    }
}

TARGET static void NAMED(run_job)(const Batch *batch, const Job *job, const Job *next, REAL *work,
                                  REAL *spare) {
    const int64_t *targets = batch->tables + job->target;
    const REAL scale = job->term < 0 ? 1.0 : batch->scales[job->term];
    if (!job->block) {
        for (int64_t i = 0; i < job->target_tiles; i++) {
            const REAL *tile = NAMED(fetch)(batch, job, i, spare);
            REAL *output = (REAL *)batch->output + targets[i] * AREA;
            for (int r = 0; r < TILE; r++)
                NAMED(store_row)(ROW(output, r), ROW(tile, r), scale, job->add);
        }
        return;
    }
    const Stage *stage = job->block->stage[0];
    for (int64_t i = 0; i < job->source_tiles; i++) {
        const REAL *tile = NAMED(fetch)(batch, job, i, spare);
        const int64_t *place = stage->in.work_row + i * TILE;
        for (int64_t r = 0, rows = least(TILE, stage->in.rows - i * TILE); r < rows; r++)
            NAMED(copy_row)(ROW(work, place[r]), ROW(tile, r));
    }
    Outlook ahead = {.batch = batch, .job = job, .next = next, .tile_bytes = AREA * sizeof(REAL)};
    look_at_next_tile(&ahead);
    /* Rows below the diagonal of a symmetric result aren't wanted. */
    stage = NAMED(run_stages)(job->block, job->target_tiles * TILE, work, spare, &ahead);
    for (int64_t i = 0; i < job->target_tiles; i++) {
        REAL *output = (REAL *)batch->output + targets[i] * AREA;
        const int64_t *place = stage->out.work_row + i * TILE;
        int64_t rows = least(TILE, stage->out.rows - i * TILE);
        for (int64_t r = 0; r < rows; r++)
            NAMED(store_row)(ROW(output, r), ROW(work, place[r]), scale, job->add);
        if (!job->add) memset(output + rows * TILE, 0, (TILE - rows) * TILE * sizeof(REAL));
    }
}

/* Every thread calls this with the same batch and its own two buffers. */
TARGET EXPORT void NAMED(run)(Batch *batch, REAL *work, REAL *spare) {
    const unsigned int mode = flush_subnormals(SINGLE);
    const Job *jobs = batch->jobs;
    for (int64_t group = claim_group(batch), following; group < batch->groups; group = following) {
        following = claim_group(batch); /* early, to know which tiles come next */
        const Job *then = following < batch->groups ? jobs + batch->group_start[following] : NULL;
        const Job *end = jobs + batch->group_start[group + 1];
        for (const Job *job = jobs + batch->group_start[group]; job < end; job++)
            NAMED(run_job)(batch, job, job + 1 < end ? job + 1 : then, work, spare);
    }
    restore_mode(mode);
}

/* output = scale · block · input on plain matrices, a panel at a time. */
TARGET EXPORT void NAMED(multiply)(const Product *product, double scale, REAL *work, REAL *spare) {
    const unsigned int mode = flush_subnormals(SINGLE);
    Outlook nothing_ahead = {.line = NULL};
    for (int64_t first = 0; first < product->columns; first += TILE) {
        const int64_t width = least(TILE, product->columns - first);
        const Stage *stage = product->block->stage[0];
        const REAL *input = (const REAL *)product->input + first;
        for (int64_t r = 0; r < stage->in.rows; r++, input += product->input_stride) {
            REAL *row = work + stage->in.work_row[r] * TILE;
            __builtin_prefetch(input + ROWS_AHEAD * product->input_stride + TILE - 1);
            if (width == TILE) NAMED(copy_row)((VECTOR *)row, (const VECTOR *)input);
            else for (int c = 0; c < TILE; c++) row[c] = c < width ? input[c] : 0;
        }
        stage = NAMED(run_stages)(product->block, INT64_MAX, work, spare, &nothing_ahead);
        REAL *output = (REAL *)product->output + first;
        for (int64_t r = 0; r < stage->out.rows; r++, output += product->output_stride) {
            const REAL *row = work + stage->out.work_row[r] * TILE;
            __builtin_prefetch(output + ROWS_AHEAD * product->output_stride + TILE - 1, 1);
            if (width == TILE) NAMED(store_row)((VECTOR *)output, (const VECTOR *)row, scale, 0);
            else for (int c = 0; c < width; c++) output[c] = scale * row[c];
        }
    }
    restore_mode(mode);
}

#undef REAL
#undef SINGLE
#undef TERM
#undef VECTOR
#undef VECTORS
#undef EACH
#undef ROW
#undef HELPER
#undef LANES
#undef WIDEST
#undef UP_TO
