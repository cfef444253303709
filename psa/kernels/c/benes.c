/* One level of the looping algorithm, for every subnetwork of that level. See benes.py. */
#include "kernel.h"

#include <stdlib.h>

enum { UNSET = 2 };

typedef struct {
    size_t networks, wires;
    const uint32_t *sources;
    uint32_t *halves;
    uint8_t *entry_bits, *exit_bits;
    /* Scratch for one subnetwork. */
    uint32_t *output_of, *next;
    uint8_t *exit_crossed, *entry_crossed;
} level;

/* Outputs j and next[j] must pass through the same half. Fails unless `source` is a permutation. */
static bool link_outputs(const level *l, const uint32_t *source) {
    uint32_t wrong = 0;
    for (size_t j = 0; j < l->wires; j++) {
        if (source[j] >= l->wires) return false;
        l->output_of[source[j]] = j;
    }
    for (size_t j = 0; j < l->wires; j++) {
        wrong |= l->output_of[source[j]] ^ j;
        l->next[j] = l->output_of[source[j] ^ 1] ^ 1;
    }
    return !wrong;
}

/* Leave the last switch of each loop straight, and follow the loop through the even half. */
static void follow_loops(const level *l) {
    memset(l->exit_crossed, UNSET, l->wires / 2);
    for (size_t k = l->wires / 2; k--;) {
        if (l->exit_crossed[k] != UNSET) continue;
        size_t j = 2 * k;
        do {
            l->exit_crossed[j / 2] = j & 1;
            j = l->next[j];
        } while (j != 2 * k);
    }
}

static void split(const level *l, size_t network, const uint32_t *source) {
    size_t switches = l->wires / 2;
    uint32_t *even = l->halves + network * switches, *odd = even + l->networks * switches;
    for (size_t k = 0; k < switches; k++) {
        size_t j = 2 * k + l->exit_crossed[k];
        uint32_t input = source[j];
        even[k] = input / 2;
        odd[k] = source[j ^ 1] / 2;
        l->entry_crossed[input / 2] = input & 1;
    }
    for (size_t k = 0, bit = network; k < switches; k++, bit += l->networks) {
        l->entry_bits[bit / 8] |= l->entry_crossed[k] << bit % 8;
        l->exit_bits[bit / 8] |= l->exit_crossed[k] << bit % 8;
    }
}

static bool route(const level l) {
    for (size_t network = 0; network < l.networks; network++) {
        const uint32_t *source = l.sources + network * l.wires;
        if (!link_outputs(&l, source)) return false;
        follow_loops(&l);
        split(&l, network, source);
    }
    return true;
}

static bool holds_indices(const Py_buffer *buffer) {
    return (uintptr_t)buffer->buf % sizeof(uint32_t) == 0 && buffer->len % sizeof(uint32_t) == 0;
}

static PyObject *route_level(PyObject *self, PyObject *args) {
    Py_buffer sources, halves, entry, exit;
    Py_ssize_t wires;
    if (!PyArg_ParseTuple(args, "y*nw*w*w*", &sources, &wires, &halves, &entry, &exit)) return NULL;
    Py_ssize_t total = sources.len / sizeof(uint32_t), bytes = (total / 2 + 7) / 8;
    if (require(holds_indices(&sources) && holds_indices(&halves), "indices are 32-bit words") &&
        require(wires > 0 && wires <= total && (size_t)wires <= UINT32_MAX && wires % 2 == 0 &&
                    total % wires == 0,
                "the subnetworks need one even size") &&
        require(halves.len == sources.len, "the halves have the wrong length") &&
        require(entry.len == bytes && exit.len == bytes, "each switch needs one bit")) {
        uint32_t *indices = calloc(wires, 2 * sizeof *indices);
        uint8_t *flags = malloc(wires);
        if (indices && flags) {
            bool routed;
            Py_BEGIN_ALLOW_THREADS
            memset(entry.buf, 0, bytes);
            memset(exit.buf, 0, bytes);
            routed = route((level){total / wires, wires, sources.buf, halves.buf, entry.buf,
                                   exit.buf, indices, indices + wires, flags, flags + wires / 2});
            Py_END_ALLOW_THREADS
            require(routed, "a row is not a permutation");
        } else {
            PyErr_NoMemory();
        }
        free(indices);
        free(flags);
    }
    return FINISH(&sources, &halves, &entry, &exit);
}

PyMethodDef benes_methods[] = {{"route_level", route_level, METH_VARARGS, NULL}, {NULL}};
