/* The inner loops of every solver, in real numbers. A state is x[row, member, element], where a row is a state of the
 * reservoirs, a member is one of a batch, and an element is one of the system's matrix.
 *
 * `apply` and `add_links` make up a product with the generator, and `divide` is the inverse of the generator without
 * coupling. passes.py and uncoupled.py lay their arrays out, and do the same with NumPy if this file was not compiled.
 * No row of a result affects another, so it does not depend on how the rows are shared among threads.
 */
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030A0000 /* so that one build serves every Python from 3.10 on */
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 16      /* pairs of a row and a member that a superoperator takes at once, one in each lane of the vectors */
#define ROW_PIECE 512 /* doubles of one row that are treated together, so that many such pieces fit in the cache */
#define MOST_VECTORS 8 /* that are added up at once; more would not fit in the registers */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Eight __attribute__((vector_size(64), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef struct { void *buf; Py_ssize_t len; } Buffer; /* "y#" gives the memory of a contiguous NumPy array */
#define BUFFER(name) &name.buf, &name.len

/* On x86 each loop is compiled three times, so that one build serves old and new processors. A loop is told whether a
 * register holds eight numbers. */
#if defined(__x86_64__)
#define FOR_THIS_PROCESSOR(name, Arguments)                                                                    \
    __attribute__((target("avx512f,avx512vl,fma"))) static void name##_512(const Arguments *p) { name(p, 1); } \
    __attribute__((target("avx2,fma"))) static void name##_256(const Arguments *p) { name(p, 0); }             \
    static void name##_here(const Arguments *p) {                                                              \
        if (__builtin_cpu_supports("avx512vl")) name##_512(p);                                                 \
        else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) name##_256(p);               \
        else name(p, 0);                                                                                       \
    }
#else
#define FOR_THIS_PROCESSOR(name, Arguments) static void name##_here(const Arguments *p) { name(p, 0); }
#endif

static double *on_a_cache_line(double *memory) { return (double *)(((uintptr_t)memory | 63) + 1); }

/* One pass: y = clock A x + B z + S x or, if it is `in_place`, y = S A x. A and B are sparse matrices on the rows. S is
 * a sparse superoperator, which depends on the kind of the row, and whose inputs are elements times coefficients. */

typedef struct { const int *starts, *rows; const double *values, *source; } Sums;
typedef struct { int first_input, inputs, first_output, outputs; } Kind;
typedef struct { int element, column; } Input;
typedef struct { int element, first, last; } Output;

typedef struct {
    Sums a, b;
    const int *kind_of_row, *entry_inputs;
    const Kind *kinds;
    const Input *inputs;
    const Output *outputs;
    const double *entry_values, *coefficients;
    double *y, *clocks, *nothing;
    Four *lanes, *scaled, *lane_coefficients;
    Py_ssize_t batch, elements, members, columns, first, last, in_place;
} Pass;

/* Add up `count` vectors of the rows that A and B name, from the place `at` on. The last vector lies at `last` beyond
 * that, and may overlap the one before it. With few vectors it takes two entries at a time, or each sum would wait for
 * the one before. */
#define ADD_VECTORS(name, Vector)                                                                              \
    INLINE void name##_of(const Sums s, Py_ssize_t row, Py_ssize_t stride, Py_ssize_t at, Py_ssize_t last,     \
                          const int count, Vector *sums) {                                                     \
        const double *const source = s.source + at;                                                            \
        const int end = s.starts[row + 1];                                                                     \
        int k = s.starts[row];                                                                                 \
        if (count <= 2) {                                                                                      \
            Vector odd[2] = {0};                                                                               \
            for (; k + 1 < end; k += 2) UNROLLED for (int v = 0; v < count; v++) {                             \
                sums[v] += s.values[k] * VECTOR(const Vector, source + s.rows[k] * stride, v);                 \
                odd[v] += s.values[k + 1] * VECTOR(const Vector, source + s.rows[k + 1] * stride, v);          \
            }                                                                                                  \
            UNROLLED for (int v = 0; v < count; v++) sums[v] += odd[v];                                        \
        }                                                                                                      \
        for (; k < end; k++) UNROLLED for (int v = 0; v < count; v++)                                          \
            sums[v] += s.values[k] * VECTOR(const Vector, source + s.rows[k] * stride, v);                     \
    }                                                                                                          \
    INLINE void name(const Pass *p, Py_ssize_t row, Py_ssize_t at, const double *clocks, Py_ssize_t width,     \
                     const int count) {                                                                        \
        const Py_ssize_t stride = p->batch * p->elements, last = width - sizeof(Vector) / sizeof(double);      \
        Vector sums[MOST_VECTORS] = {0};                                                                       \
        name##_of(p->a, row, stride, at, last, count, sums);                                                   \
        UNROLLED for (int v = 0; v < count; v++) sums[v] *= VECTOR(const Vector, clocks, v);                   \
        name##_of(p->b, row, stride, at, last, count, sums);                                                   \
        UNROLLED for (int v = 0; v < count; v++) VECTOR(Vector, p->y + row * stride + at, v) = sums[v];        \
    }
#define VECTOR(Type, first, v) (*(v + 1 < count ? (Type *)(first) + v : (Type *)((first) + last)))

ADD_VECTORS(add_ones, double)
ADD_VECTORS(add_twos, Two)
ADD_VECTORS(add_fours, Four)
ADD_VECTORS(add_eights, Eight)

/* Cover a row with as few sweeps through its entries as the registers allow. */
#define ADD_PIECES(add, length)                                                                                \
    for (Py_ssize_t done = 0; done < width; done += MOST_VECTORS * length) {                                   \
        const Py_ssize_t at = Py_MIN(done, width - length), own = Py_MIN(width - at, MOST_VECTORS * length);   \
        switch ((own + length - 1) / length) {                                                                 \
            PIECE(add, 1) PIECE(add, 2) PIECE(add, 3) PIECE(add, 4) PIECE(add, 5) PIECE(add, 6) PIECE(add, 7)  \
            PIECE(add, MOST_VECTORS)                                                                           \
        }                                                                                                      \
    }
#define PIECE(add, count) case count: add(p, row, start + at, p->clocks + at, own, count); break;

INLINE void add_rows(const Pass *p, Py_ssize_t row, Py_ssize_t start, Py_ssize_t width, const int has_eights) {
    if (has_eights && width >= 8) ADD_PIECES(add_eights, 8)
    else if (width >= 4) ADD_PIECES(add_fours, 4)
    else if (width == 3) add_twos(p, row, start, p->clocks, 3, 2);
    else if (width == 2) add_twos(p, row, start, p->clocks, 2, 1);
    else add_ones(p, row, start, p->clocks, 1, 1);
}

/* Apply a superoperator to the elements that lie in the lanes, and leave the results there. */
#define IN_THE_LANES(name, Vector)                                                                             \
    INLINE void name(const Pass *p, const Kind kind) {                                                         \
        enum { count = LANES * sizeof(double) / sizeof(Vector) };                                              \
        Vector *const lanes = (Vector *)p->lanes, *const scaled = (Vector *)p->scaled;                         \
        const Vector *const coefficients = (const Vector *)p->lane_coefficients;                               \
        const int *const inputs = p->entry_inputs;                                                             \
        const double *const values = p->entry_values;                                                          \
        for (int k = 0; k < kind.inputs; k++) {                                                                \
            const Input input = p->inputs[kind.first_input + k];                                               \
            UNROLLED for (int q = 0; q < count; q++)                                                           \
                scaled[count * k + q] = coefficients[count * input.column + q] * lanes[count * input.element + q]; \
        }                                                                                                      \
        if (kind.outputs < p->elements) memset(lanes, 0, p->elements * LANES * sizeof(double));                \
        for (int o = 0; o < kind.outputs; o++) {                                                               \
            const Output output = p->outputs[kind.first_output + o];                                           \
            Vector sums[count] = {0};                                                                          \
            for (int k = output.first; k < output.last; k++)                                                   \
                UNROLLED for (int q = 0; q < count; q++) sums[q] += values[k] * scaled[count * inputs[k] + q]; \
            UNROLLED for (int q = 0; q < count; q++) lanes[count * output.element + q] = sums[q];              \
        }                                                                                                      \
    }

IN_THE_LANES(in_fours, Four)
IN_THE_LANES(in_eights, Eight)

INLINE void transpose(Four *m) {
    const Four a = {m[0][0], m[1][0], m[0][2], m[1][2]}, b = {m[0][1], m[1][1], m[0][3], m[1][3]};
    const Four c = {m[2][0], m[3][0], m[2][2], m[3][2]}, d = {m[2][1], m[3][1], m[2][3], m[3][3]};
    m[0] = (Four){a[0], a[1], c[0], c[1]}, m[1] = (Four){b[0], b[1], d[0], d[1]};
    m[2] = (Four){a[2], a[3], c[2], c[3]}, m[3] = (Four){b[2], b[3], d[2], d[3]};
}

/* Apply one superoperator to some sources, and put the results into their targets. */
INLINE void superoperator(const Pass *p, const Kind kind, const double **sources, double **targets, int filled,
                          const int has_eights) {
    const Py_ssize_t elements = p->elements, whole = elements / 4 * 4;
    const int quarters = (filled + 3) / 4;
    Four *const lanes = p->lanes;
    for (int lane = filled; lane < 4 * quarters; lane++) sources[lane] = sources[0], targets[lane] = p->nothing;
    for (int q = 0; q < quarters; q++) {
        const double *const *from = sources + 4 * q;
        for (Py_ssize_t e = 0; e < whole; e += 4) {
            Four block[4];
            UNROLLED for (int k = 0; k < 4; k++) block[k] = *(const Four *)(from[k] + e);
            transpose(block);
            UNROLLED for (int k = 0; k < 4; k++) lanes[4 * (e + k) + q] = block[k];
        }
        for (Py_ssize_t e = whole; e < elements; e++)
            lanes[4 * e + q] = (Four){from[0][e], from[1][e], from[2][e], from[3][e]};
    }
    has_eights ? in_eights(p, kind) : in_fours(p, kind);
    for (int q = 0; q < quarters; q++) {
        double *const *to = targets + 4 * q;
        for (Py_ssize_t e = 0; e < whole; e += 4) {
            Four block[4];
            UNROLLED for (int k = 0; k < 4; k++) block[k] = lanes[4 * (e + k) + q];
            transpose(block);
            if (!p->in_place) UNROLLED for (int k = 0; k < 4; k++) block[k] += *(Four *)(to[k] + e);
            UNROLLED for (int k = 0; k < 4; k++) *(Four *)(to[k] + e) = block[k];
        }
        for (Py_ssize_t e = whole; e < elements; e++)
            for (int k = 0; k < 4; k++) to[k][e] = lanes[4 * e + q][k] + (p->in_place ? 0 : to[k][e]);
    }
}

INLINE void one_pass(const Pass *shared, const int has_eights) {
    const Pass own_copy = *shared, *const p = &own_copy; /* whose fields no result can overwrite */
    const Py_ssize_t elements = p->elements, together = Py_MIN(p->batch, Py_MAX(1, ROW_PIECE / elements));
    const double *sources[LANES];
    double *targets[LANES], *const lane_coefficients = (double *)p->lane_coefficients;
    for (Py_ssize_t k = 0; k < p->columns * LANES; k++) lane_coefficients[k] = p->coefficients[k / LANES];
    for (Py_ssize_t member = 0; member < p->batch; member += together) {
        const Py_ssize_t count = Py_MIN(together, p->batch - member), first_own = member % p->members;
        for (Py_ssize_t k = 0; k < count * elements; k++)
            p->clocks[k] = p->in_place ? 1 : p->coefficients[(member + k / elements) % p->members * p->columns];
        int filled = 0, kind = 0;
        for (Py_ssize_t row = p->first; row < p->last; row++) {
            add_rows(p, row, member * elements, count * elements, has_eights);
            if (filled && p->kind_of_row[row] != kind)
                superoperator(p, p->kinds[kind], sources, targets, filled, has_eights), filled = 0;
            kind = p->kind_of_row[row];
            if (!p->kinds[kind].inputs && !p->in_place) continue;
            for (Py_ssize_t b = 0, own = first_own; b < count; b++, own = own + 1 < p->members ? own + 1 : 0) {
                const Py_ssize_t place = (row * p->batch + member + b) * elements;
                sources[filled] = (p->in_place ? p->y : p->a.source) + place, targets[filled] = p->y + place;
                if (p->members > 1)
                    for (Py_ssize_t c = 0; c < p->columns; c++)
                        lane_coefficients[c * LANES + filled] = p->coefficients[own * p->columns + c];
                if (++filled == LANES)
                    superoperator(p, p->kinds[kind], sources, targets, LANES, has_eights), filled = 0;
            }
        }
        if (filled) superoperator(p, p->kinds[kind], sources, targets, filled, has_eights);
    }
}

FOR_THIS_PROCESSOR(one_pass, Pass)

static PyObject *apply(PyObject *module, PyObject *arguments) {
    Buffer a[3], b[3], kind_of_row, kinds, inputs, outputs, entry_inputs, entry_values, coefficients, x, z, y;
    Pass p;
    if (!PyArg_ParseTuple(arguments, "y#y#y#y#y#y#y#y#y#y#y#y#ny#y#y#y#nnnnn", BUFFER(a[0]), BUFFER(a[1]), BUFFER(a[2]),
                          BUFFER(b[0]), BUFFER(b[1]), BUFFER(b[2]), BUFFER(kind_of_row), BUFFER(kinds), BUFFER(inputs),
                          BUFFER(outputs), BUFFER(entry_inputs), BUFFER(entry_values), &p.in_place,
                          BUFFER(coefficients), BUFFER(x), BUFFER(z), BUFFER(y), &p.batch, &p.elements, &p.columns,
                          &p.first, &p.last))
        return NULL;
    p.a = (Sums){a[0].buf, a[1].buf, a[2].buf, x.buf}, p.b = (Sums){b[0].buf, b[1].buf, b[2].buf, z.buf};
    p.kind_of_row = kind_of_row.buf, p.kinds = kinds.buf, p.inputs = inputs.buf, p.outputs = outputs.buf;
    p.entry_inputs = entry_inputs.buf, p.entry_values = entry_values.buf, p.coefficients = coefficients.buf;
    p.y = y.buf, p.members = coefficients.len / sizeof(double) / p.columns;
    const Py_ssize_t rows = kind_of_row.len / sizeof(int), piece = Py_MAX(ROW_PIECE, p.elements);
    Py_ssize_t most_inputs = 0;
    for (size_t k = 0; k < kinds.len / sizeof(Kind); k++) most_inputs = Py_MAX(most_inputs, p.kinds[k].inputs);
    if (y.len != rows * p.batch * p.elements * (Py_ssize_t)sizeof(double) || !p.members || p.batch % p.members ||
        p.last > rows) {
        PyErr_SetString(PyExc_ValueError, "the state does not have the shape of the generator");
        return NULL;
    }
    double *memory = calloc((p.elements + most_inputs + p.columns + 1) * LANES + 2 * piece, sizeof(double));
    if (!memory) return PyErr_NoMemory();
    p.lanes = (Four *)on_a_cache_line(memory), p.scaled = p.lanes + 4 * p.elements;
    p.lane_coefficients = p.scaled + 4 * most_inputs;
    p.clocks = (double *)(p.lane_coefficients + 4 * p.columns), p.nothing = p.clocks + piece;
    Py_BEGIN_ALLOW_THREADS
    if (p.batch) one_pass_here(&p);
    Py_END_ALLOW_THREADS
    free(memory);
    return Py_BuildValue("");
}

/* Links whose superoperators have so few entries that those are best applied one by one: y += value S x. */

typedef struct { int new, old; } Entry;

static PyObject *add_links(PyObject *module, PyObject *arguments) {
    Buffer a[3], kind_of_link, first_entries, places, entry_values, x, y;
    Py_ssize_t batch, elements, first, last;
    if (!PyArg_ParseTuple(arguments, "y#y#y#y#y#y#y#y#y#nnnn", BUFFER(a[0]), BUFFER(a[1]), BUFFER(a[2]),
                          BUFFER(kind_of_link), BUFFER(first_entries), BUFFER(places), BUFFER(entry_values), BUFFER(x),
                          BUFFER(y), &batch, &elements, &first, &last))
        return NULL;
    const Sums links = {a[0].buf, a[1].buf, a[2].buf, x.buf};
    const int *const kinds = kind_of_link.buf, *const starts = first_entries.buf;
    const Entry *const entries = places.buf;
    const Py_ssize_t rows = a[0].len / sizeof(int) - 1, count = places.len / sizeof(Entry);
    const Py_ssize_t members = count ? entry_values.len / sizeof(double) / count : 1;
    if (y.len != rows * batch * elements * (Py_ssize_t)sizeof(double) || x.len != y.len || !members || last > rows) {
        PyErr_SetString(PyExc_ValueError, "the state does not have the shape of the generator");
        return NULL;
    }
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t row = first; row < last; row++)
        for (Py_ssize_t member = 0; member < batch; member++) {
            double *restrict target = (double *)y.buf + (row * batch + member) * elements;
            const double *values = (const double *)entry_values.buf + member % members * count;
            for (int k = links.starts[row]; k < links.starts[row + 1]; k++) {
                const double *source = links.source + (links.rows[k] * batch + member) * elements, value = links.values[k];
                for (int e = starts[kinds[k]]; e < starts[kinds[k] + 1]; e++)
                    target[entries[e].new] += value * values[e] * source[entries[e].old];
            }
        }
    Py_END_ALLOW_THREADS
    return Py_BuildValue("");
}

/* The division of each element by its rate less the eigenvalue of its row, as uncoupled.py states it. */

typedef struct {
    const int *partners, *sectors, *transposed;
    const double *eigenvalues, *rates, *x; /* the rates are [sector, shift, their four parts, element] */
    double *y, *work;
    Py_ssize_t shifts, elements, parts, first, last; /* a real state has one part, and a complex one two */
} Division;

/* Divide the matrix whose coordinates are re + i im. The next two arrays after those are used on the way. */
INLINE void divide_matrix(Py_ssize_t n, const int *transposed, const double *rates, double real, double imaginary,
                          double *restrict re, double *restrict im, double *restrict a, double *restrict b) {
    const double *decay = rates, *turning = rates + n, *added = rates + 2 * n, *reach = rates + 3 * n;
    for (Py_ssize_t e = 0; e < n; e++) {
        const int t = transposed[e];
        a[e] = re[e] + im[e] + re[t] - im[t], b[e] = im[e] - re[e] + re[t] + im[t];
    }
    for (Py_ssize_t e = 0; e < n; e++) {
        const double plain = decay[e] - real, v = turning[e] - imaginary, more = added[e];
        const double u = plain + (plain * plain + v * v < reach[e] ? more : 0), scale = 0.25 / (u * u + v * v);
        const double first = (a[e] * u + b[e] * v) * scale;
        b[e] = (b[e] * u - a[e] * v) * scale, a[e] = first;
    }
    for (Py_ssize_t e = 0; e < n; e++) {
        const int t = transposed[e];
        re[e] = a[e] - b[e] + a[t] + b[t], im[e] = a[e] + b[e] - a[t] + b[t];
    }
}

INLINE void divide_rows(const Division *p, const int parts) {
    const Py_ssize_t n = p->elements;
    double *re = p->work, *im = re + n, *other_re = im + n, *other_im = other_re + n, *a = other_im + n, *b = a + n;
    for (Py_ssize_t row = p->first; row < p->last; row++) {
        const Py_ssize_t partner = p->partners[row], sector = p->sectors[row];
        const double real = p->eigenvalues[2 * row], imaginary = p->eigenvalues[2 * row + 1];
        const int *transposed = p->transposed + sector * n;
        if (partner < row) continue;
        for (Py_ssize_t shift = 0; shift < p->shifts; shift++) {
            const Py_ssize_t own = (row * p->shifts + shift) * n * parts, its = (partner * p->shifts + shift) * n * parts;
            const double *rates = p->rates + (sector * p->shifts + shift) * 4 * n, *x = p->x + own, *w = p->x + its;
            double *y = p->y + own, *z = p->y + its;
            if (partner == row) {
                for (Py_ssize_t e = 0; e < n; e++) re[e] = x[parts * e], im[e] = parts == 2 ? x[2 * e + 1] : 0;
                divide_matrix(n, transposed, rates, real, imaginary, re, im, a, b);
                for (Py_ssize_t e = 0; e < n; e++) {
                    y[parts * e] = re[e];
                    if (parts == 2) y[2 * e + 1] = im[e];
                }
            } else if (parts == 1) {
                for (Py_ssize_t e = 0; e < n; e++) re[e] = x[e], im[e] = -w[e];
                divide_matrix(n, transposed, rates, real, imaginary, re, im, a, b);
                for (Py_ssize_t e = 0; e < n; e++) y[e] = re[e], z[e] = -im[e];
            } else {
                for (Py_ssize_t e = 0; e < n; e++) {
                    re[e] = x[2 * e] + w[2 * e + 1], im[e] = x[2 * e + 1] - w[2 * e];
                    other_re[e] = x[2 * e] - w[2 * e + 1], other_im[e] = x[2 * e + 1] + w[2 * e];
                }
                divide_matrix(n, transposed, rates, real, imaginary, re, im, a, b);
                divide_matrix(n, transposed, rates, real, -imaginary, other_re, other_im, a, b);
                for (Py_ssize_t e = 0; e < n; e++) {
                    y[2 * e] = (re[e] + other_re[e]) / 2, y[2 * e + 1] = (im[e] + other_im[e]) / 2;
                    z[2 * e] = (other_im[e] - im[e]) / 2, z[2 * e + 1] = (re[e] - other_re[e]) / 2;
                }
            }
        }
    }
}

INLINE void one_division(const Division *p, const int has_eights) {
    p->parts == 1 ? divide_rows(p, 1) : divide_rows(p, 2);
}

FOR_THIS_PROCESSOR(one_division, Division)

static PyObject *divide(PyObject *module, PyObject *arguments) {
    Buffer partners, sectors, eigenvalues, transposed, rates, x, y;
    Division p;
    if (!PyArg_ParseTuple(arguments, "y#y#y#y#y#y#y#nnnnn", BUFFER(partners), BUFFER(sectors), BUFFER(eigenvalues),
                          BUFFER(transposed), BUFFER(rates), BUFFER(x), BUFFER(y), &p.shifts, &p.elements, &p.parts,
                          &p.first, &p.last))
        return NULL;
    p.partners = partners.buf, p.sectors = sectors.buf, p.eigenvalues = eigenvalues.buf;
    p.transposed = transposed.buf, p.rates = rates.buf, p.x = x.buf, p.y = y.buf;
    const Py_ssize_t rows = partners.len / sizeof(int);
    if (x.len != rows * p.shifts * p.elements * p.parts * (Py_ssize_t)sizeof(double) || y.len != x.len || p.last > rows) {
        PyErr_SetString(PyExc_ValueError, "the state does not have the shape of the rates");
        return NULL;
    }
    if (!(p.work = malloc(6 * p.elements * sizeof(double)))) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    one_division_here(&p);
    Py_END_ALLOW_THREADS
    free(p.work);
    return Py_BuildValue("");
}

static PyMethodDef methods[] = {{"apply", apply, METH_VARARGS, "Write some rows of one pass."},
                                {"add_links", add_links, METH_VARARGS, "Add some links to some rows."},
                                {"divide", divide, METH_VARARGS, "Write some rows of a division."},
                                {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernel", "The compiled inner loops.", 0, methods};

PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&definition); }
