/* The inner loop of every solver, in real numbers:
 *
 *     y[m, b, e] = sum over g, m', e' of  bath[g][m, m'] * system[g][e, e'] * coefficient[b, column] * x[m', b, e'].
 *
 * m is a bath state, b a member of the batch, e an element of the system's matrix, and g a group of terms. Both
 * matrices are sparse. sparse_product.py lays them out, and does the same with SciPy if this file was not compiled.
 *
 * A bath matrix adds up whole rows of x, which are contiguous. The system's matrix then acts on LANES pairs (m, b) at
 * once, one in each lane of the processor's vectors. So x is read and y is written in one pass, with nothing between
 * them but the cache. No lane affects another, so y does not depend on how its rows are shared among threads.
 */
#define PY_SSIZE_T_CLEAN
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030A0000 /* so that one build serves every Python from 3.10 on */
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 16
#define ROW_PIECE 512 /* doubles of one row of x that are treated together, so that many such pieces fit in the cache */
#define BLOCK 4096    /* doubles of y that are finished together, which fit in the fastest cache */
#define INLINE static inline __attribute__((always_inline))

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

typedef struct {
    int first_input, inputs, first_output, outputs;
    int is_identity; /* whether the system's matrix is 1, with the coefficient of its first input */
} Group;

typedef struct { int element, column; } Input;       /* what the system's matrix reads, and the coefficient on it */
typedef struct { int element, first, last; } Output; /* a row of that matrix, with its entries */

typedef struct {
    const Group *groups;
    const int *bath_starts, *bath_states; /* compressed rows, for all groups in turn */
    const double *bath_values;
    const Input *inputs;
    const Output *outputs;
    const int *entry_inputs;
    const double *entry_values, *coefficients, *x;
    double *y, *sum, *lanes;
    Py_ssize_t group_count, states, batch, elements, members, columns, first, last;
} Product;

/* sum = the rows of x that one row of a bath matrix names, each times its entry. */
INLINE void add_rows(const Product *p, int first, int last, const double *x, Py_ssize_t width, double *restrict sum) {
    const Py_ssize_t stride = p->batch * p->elements;
    const int *states = p->bath_states;
    const double *values = p->bath_values;
    Py_ssize_t at = 0;
    for (; at + 16 <= width; at += 16) {
        Four a = {0}, b = {0}, c = {0}, d = {0};
        for (int k = first; k < last; k++) {
            const Four *row = (const Four *)(x + states[k] * stride + at);
            a += values[k] * row[0], b += values[k] * row[1], c += values[k] * row[2], d += values[k] * row[3];
        }
        Four *target = (Four *)(sum + at);
        target[0] = a, target[1] = b, target[2] = c, target[3] = d;
    }
    for (; at + 8 <= width; at += 8) {
        Four a = {0}, b = {0};
        for (int k = first; k < last; k++) {
            const Four *row = (const Four *)(x + states[k] * stride + at);
            a += values[k] * row[0], b += values[k] * row[1];
        }
        ((Four *)(sum + at))[0] = a, ((Four *)(sum + at))[1] = b;
    }
    for (; at + 4 <= width; at += 4) {
        Four a = {0};
        for (int k = first; k < last; k++) a += values[k] * *(const Four *)(x + states[k] * stride + at);
        *(Four *)(sum + at) = a;
    }
    for (; at < width; at++) {
        double a = 0;
        for (int k = first; k < last; k++) a += values[k] * x[states[k] * stride + at];
        sum[at] = a;
    }
}

/* Apply the system's matrix to the lanes, and add the first `filled` of them to their targets in y. */
INLINE void empty_lanes(const Product *p, const Group *group, double *const *targets, int filled) {
    const Four *lanes = (const Four *)p->lanes;
    for (int o = 0; o < group->outputs; o++) {
        const Output output = p->outputs[group->first_output + o];
        Four a = {0}, b = {0}, c = {0}, d = {0};
        for (int k = output.first; k < output.last; k++) {
            const Four *input = lanes + LANES / 4 * p->entry_inputs[k];
            const double value = p->entry_values[k];
            a += value * input[0], b += value * input[1], c += value * input[2], d += value * input[3];
        }
        const Four sums[] = {a, b, c, d};
        const double *result = (const double *)sums;
        for (int lane = 0; lane < filled; lane++) targets[lane][output.element] += result[lane];
    }
}

/* One group's part of y, for the states from `first` to `last` and `count` members of the batch from `member` on. */
INLINE void add_group(const Product *p, Py_ssize_t g, Py_ssize_t first, Py_ssize_t last, Py_ssize_t member,
                      Py_ssize_t count) {
    const Group group = p->groups[g];
    const Input *inputs = p->inputs + group.first_input;
    const Py_ssize_t elements = p->elements, stride = p->batch * elements, first_own = member % p->members;
    const int *starts = p->bath_starts + g * p->states;
    const double *x = p->x + member * elements;
    double *targets[LANES];
    int filled = 0;
    for (Py_ssize_t m = first; m < last; m++) {
        if (starts[m] == starts[m + 1]) continue;
        const double *source = p->sum;
        double factor = 1, *target = p->y + m * stride + member * elements;
        if (starts[m] + 1 == starts[m + 1])
            source = x + p->bath_states[starts[m]] * stride, factor = p->bath_values[starts[m]];
        else
            add_rows(p, starts[m], starts[m + 1], x, count * elements, p->sum);
        for (Py_ssize_t b = 0, own = first_own; b < count; b++, source += elements, target += elements) {
            const double *coefficients = p->coefficients + own * p->columns;
            own = own + 1 < p->members ? own + 1 : 0;
            if (group.is_identity) {
                const double scale = factor * coefficients[inputs[0].column];
                Py_ssize_t e = 0;
                for (; e + 4 <= elements; e += 4) *(Four *)(target + e) += scale * *(const Four *)(source + e);
                for (; e < elements; e++) target[e] += scale * source[e];
                continue;
            }
            double *restrict lane = p->lanes + filled;
            for (int k = 0; k < group.inputs; k++)
                lane[k * LANES] = factor * coefficients[inputs[k].column] * source[inputs[k].element];
            targets[filled++] = target;
            if (filled == LANES) empty_lanes(p, &group, targets, LANES), filled = 0;
        }
    }
    if (filled) empty_lanes(p, &group, targets, filled);
}

INLINE void multiply(const Product *p) {
    const Py_ssize_t together = Py_MIN(p->batch, Py_MAX(1, ROW_PIECE / p->elements));
    const Py_ssize_t rows = Py_MAX(4 * LANES / together + 1, BLOCK / (together * p->elements));
    for (Py_ssize_t member = 0; member < p->batch; member += together) {
        const Py_ssize_t count = Py_MIN(together, p->batch - member);
        for (Py_ssize_t first = p->first; first < p->last; first += rows) {
            const Py_ssize_t last = Py_MIN(first + rows, p->last);
            for (Py_ssize_t m = first; m < last; m++)
                memset(p->y + (m * p->batch + member) * p->elements, 0, count * p->elements * sizeof(double));
            for (Py_ssize_t g = 0; g < p->group_count; g++) add_group(p, g, first, last, member, count);
        }
    }
}

/* On x86 it is compiled twice, so that one build serves old and new processors. */
#if defined(__x86_64__)
__attribute__((target("avx2,fma"))) static void multiply_with_avx2(const Product *p) { multiply(p); }
#endif

static void multiply_as_fast_as_possible(const Product *p) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        multiply_with_avx2(p);
        return;
    }
#endif
    multiply(p);
}

enum { GROUPS, BATH_STARTS, BATH_STATES, BATH_VALUES, INPUTS, OUTPUTS, ENTRY_INPUTS, ENTRY_VALUES, COEFFICIENTS, X, Y,
       ARRAYS };

static PyObject *apply(PyObject *module, PyObject *arguments) {
    /* Python 3.10 has no buffers in its stable ABI. There "y#" gives the memory of a contiguous NumPy array. */
    struct { void *buf; Py_ssize_t len; } a[ARRAYS];
    Product p;
#define ARRAY(k) &a[k].buf, &a[k].len
    if (!PyArg_ParseTuple(arguments, "y#y#y#y#y#y#y#y#y#y#y#nnnnn", ARRAY(0), ARRAY(1), ARRAY(2), ARRAY(3), ARRAY(4),
                          ARRAY(5), ARRAY(6), ARRAY(7), ARRAY(8), ARRAY(9), ARRAY(10), &p.states, &p.elements,
                          &p.columns, &p.first, &p.last))
        return NULL;
    p.groups = a[GROUPS].buf, p.bath_starts = a[BATH_STARTS].buf, p.bath_states = a[BATH_STATES].buf;
    p.bath_values = a[BATH_VALUES].buf, p.inputs = a[INPUTS].buf, p.outputs = a[OUTPUTS].buf;
    p.entry_inputs = a[ENTRY_INPUTS].buf, p.entry_values = a[ENTRY_VALUES].buf, p.coefficients = a[COEFFICIENTS].buf;
    p.x = a[X].buf, p.y = a[Y].buf, p.group_count = a[GROUPS].len / sizeof(Group);
    const Py_ssize_t row = p.states * p.elements * sizeof(double), piece = Py_MAX(ROW_PIECE, p.elements);
    p.batch = a[X].len / row, p.members = a[COEFFICIENTS].len / sizeof(double) / p.columns;
    Py_ssize_t most_inputs = 0;
    for (Py_ssize_t g = 0; g < p.group_count; g++) most_inputs = Py_MAX(most_inputs, p.groups[g].inputs);
    if (a[X].len % row || a[Y].len != a[X].len || !p.members || p.batch % p.members || p.last > p.states)
        PyErr_SetString(PyExc_ValueError, "the state does not have the shape of the generator");
    else if (!(p.sum = calloc(piece + (most_inputs + 1) * LANES, sizeof(double))))
        PyErr_NoMemory();
    else {
        p.lanes = (double *)(((uintptr_t)(p.sum + piece) | 63) + 1); /* at the start of a line of the cache */
        Py_BEGIN_ALLOW_THREADS
        if (p.batch) multiply_as_fast_as_possible(&p);
        Py_END_ALLOW_THREADS
        free(p.sum);
    }
    return PyErr_Occurred() ? NULL : Py_BuildValue("");
}

static PyMethodDef methods[] = {{"apply", apply, METH_VARARGS, "Write some rows of y."}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernel", "The compiled inner loop.", 0, methods};

PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&definition); }
