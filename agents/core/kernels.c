/* The tick's work on lists of floats: two products, and packing. The Python that calls them can do without. */

#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if PY_BIG_ENDIAN
#error "logs are little-endian, and pack() copies numbers as they are"
#endif

#define LONGEST 4096 /* entries of a vector */

typedef struct {
    int32_t row, column;
    double weight;
} Term;

typedef struct {
    const char *terms;
    Py_ssize_t count, columns;
} Operands;

/* The matrix from the bytes of its terms, and the vector into x. */
static int unpack(PyObject *const *args, Py_ssize_t given, Operands *operands, double *x)
{
    if (given != 3 || !PyBytes_Check(args[0]) || !PyList_Check(args[1]) || PyList_GET_SIZE(args[1]) > LONGEST) {
        PyErr_SetString(PyExc_TypeError, "expected the bytes of a matrix, a list and a number");
        return -1;
    }
    operands->terms = PyBytes_AS_STRING(args[0]);
    operands->count = PyBytes_GET_SIZE(args[0]) / (Py_ssize_t)sizeof(Term);
    Py_ssize_t j;
    for (j = 0; j < PyList_GET_SIZE(args[1]) && j < LONGEST; j++) {
        PyObject *entry = PyList_GET_ITEM(args[1], j);
        x[j] = PyFloat_CheckExact(entry) ? PyFloat_AS_DOUBLE(entry) : PyFloat_AsDouble(entry);
        if (x[j] == -1.0 && PyErr_Occurred())
            return -1;
    }
    operands->columns = j;
    return 0;
}

static int multiply(const Operands *operands, const double *x, double *product, Py_ssize_t rows)
{
    memset(product, 0, rows * sizeof(double));
    for (Py_ssize_t i = 0; i < operands->count; i++) {
        Term term;
        memcpy(&term, operands->terms + i * sizeof(Term), sizeof(Term));
        if (term.row < 0 || term.row >= rows || term.column < 0 || term.column >= operands->columns) {
            PyErr_SetString(PyExc_ValueError, "the vector does not fit the matrix");
            return -1;
        }
        product[term.row] += term.weight * x[term.column];
    }
    return 0;
}

static PyObject *as_list(const double *values, Py_ssize_t count)
{
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list && i < count; i++) {
        PyObject *entry = PyFloat_FromDouble(values[i]);
        if (entry)
            PyList_SET_ITEM(list, i, entry);
        else
            Py_CLEAR(list);
    }
    return list;
}

/* times(M, x, rows): M x. */
static PyObject *times(PyObject *module, PyObject *const *args, Py_ssize_t given)
{
    Operands operands;
    double x[LONGEST], product[LONGEST];
    if (unpack(args, given, &operands, x))
        return NULL;
    Py_ssize_t rows = PyLong_AsSsize_t(args[2]);
    if (rows < 0 || rows > LONGEST)
        return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "%zd rows are too many", rows);
    return multiply(&operands, x, product, rows) ? NULL : as_list(product, rows);
}

/* flow(M, x, share): expm(share M) x by Horner's rule, for |M| <= 1/2 and |share| <= 1. */
static PyObject *flow(PyObject *module, PyObject *const *args, Py_ssize_t given)
{
    Operands operands;
    double x[LONGEST], sum[LONGEST], product[LONGEST];
    if (unpack(args, given, &operands, x))
        return NULL;
    double share = PyFloat_AsDouble(args[2]);
    if (share == -1.0 && PyErr_Occurred())
        return NULL;
    int degree = 0;
    for (double left_out = fabs(share) / 2; left_out > 1e-18 && degree < 20; degree++)
        left_out *= fabs(share) / 2 / (degree + 2);
    memcpy(sum, x, operands.columns * sizeof(double));
    for (int k = degree; k > 0; k--) {
        if (multiply(&operands, sum, product, operands.columns))
            return NULL;
        for (Py_ssize_t i = 0; i < operands.columns; i++)
            sum[i] = x[i] + share / k * product[i];
    }
    return as_list(sum, operands.columns);
}

/* pack(x): the bytes of a list of numbers, as doubles. */
static PyObject *pack(PyObject *module, PyObject *list)
{
    if (!PyList_Check(list))
        return PyErr_Format(PyExc_TypeError, "expected a list");
    Py_ssize_t count = PyList_GET_SIZE(list);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, count * sizeof(double));
    for (Py_ssize_t j = 0; bytes && j < count; j++) {
        PyObject *entry = PyList_GetItem(list, j);
        double value = !entry ? -1.0
            : PyFloat_CheckExact(entry) ? PyFloat_AS_DOUBLE(entry)
            : PyLong_Check(entry) ? PyLong_AsDouble(entry)
            : PyFloat_AsDouble(entry);
        if (value == -1.0 && PyErr_Occurred())
            Py_CLEAR(bytes);
        else
            memcpy(PyBytes_AS_STRING(bytes) + j * sizeof(double), &value, sizeof(double));
    }
    return bytes;
}

static PyMethodDef functions[] = {
    {"times", (PyCFunction)(void (*)(void))times, METH_FASTCALL, NULL},
    {"flow", (PyCFunction)(void (*)(void))flow, METH_FASTCALL, NULL},
    {"pack", pack, METH_O, NULL},
    {NULL},
};

static PyModuleDef kernels = {PyModuleDef_HEAD_INIT, .m_name = "kernels", .m_methods = functions};

PyMODINIT_FUNC PyInit_kernels(void)
{
    return PyModuleDef_Init(&kernels);
}
