/* One level of the looping algorithm, for every subnetwork of that level. See benes.py. */
#include "kernel.h"

#define UNSET UINT32_MAX

/* A loop is a chain of dependent loads. Past CACHED_WIRES each is slow, so several walk at once. */
enum { CACHED_WIRES = 1 << 16, WALKERS = 16 };

typedef struct {
    size_t networks, wires;
    const uint32_t *sources;
    uint32_t *halves;
    uint8_t *entry_bits, *exit_bits;
} level;

/* Outputs j and next[j] must pass through the same half. Fails unless `source` is a permutation. */
static bool link_outputs(size_t wires, const uint32_t *source, uint32_t *output_of,
                         uint32_t *next) {
    uint32_t wrong = 0;
    for (size_t j = 0; j < wires; j++) {
        if (source[j] >= wires) return false;
        output_of[source[j]] = j;
    }
    for (size_t j = 0; j < wires; j++) {
        wrong |= output_of[source[j]] ^ j;
        next[j] = output_of[source[j] ^ 1] ^ 1;
    }
    return !wrong;
}

/* Leave the last switch of each loop straight, and follow the loop through the even half. */
static void walk_loops(size_t first, size_t switches, const uint32_t *next, uint32_t *crossed) {
    for (size_t k = switches; k-- > first;) {
        if (crossed[k] != UNSET) continue;
        size_t j = 2 * k;
        do {
            crossed[j / 2] = j & 1;
            j = next[j];
        } while (j != 2 * k);
    }
}

/* Cut the loops into paths, each from the last switch that is still free until one that is not.
 *
 * Path p is like one long switch with the outputs 2p and 2p + 1. Each switch gets `label`, the
 * path's output that its own even output goes with; `beyond` is where the path leads from each.
 * Paths are numbered like the switches they start from, downwards; returns the lowest number. */
static size_t walk_paths(size_t switches, const uint32_t *next, uint32_t *label, uint32_t *beyond) {
    struct { uint32_t path, output; } walkers[WALKERS];
    size_t first = switches, unseen = switches, walking = 0;
    do {
        for (; walking < WALKERS && unseen; unseen--) {
            size_t k = unseen - 1;
            if (label[k] != UNSET) continue;
            label[k] = walkers[walking].path = 2 * --first;
            walkers[walking++].output = next[2 * k];
            beyond[label[k] + 1] = next[2 * k + 1];
        }
        for (size_t w = walking; w--;) {
            uint32_t path = walkers[w].path, j = walkers[w].output;
            if (label[j / 2] == UNSET) {
                label[j / 2] = path + (j & 1);
                walkers[w].output = next[j];
            } else {
                beyond[path] = j;
                walkers[w] = walkers[--walking];
            }
        }
    } while (walking || unseen);
    return first;
}

/* The same as `walk_loops`: the paths form the same loops, but there are far fewer of them. */
static void walk_long_loops(size_t switches, uint32_t *next, uint32_t *crossed, uint32_t *beyond) {
    size_t first = walk_paths(switches, next, crossed, beyond);
    uint32_t *label = crossed, *path_next = beyond, *path_crossed = next;
    for (size_t j = 2 * first; j < 2 * switches; j++)
        path_next[j] = label[beyond[j] / 2] ^ (beyond[j] & 1);
    memset(path_crossed + first, 0xff, (switches - first) * sizeof *path_crossed);
    walk_loops(first, switches, path_next, path_crossed);
    for (size_t k = 0; k < switches; k++) crossed[k] = path_crossed[label[k] / 2] ^ (label[k] & 1);
}

static void split(const level l, size_t network, const uint32_t *source, const uint32_t *crossed) {
    size_t switches = l.wires / 2;
    uint32_t *even = l.halves + network * switches, *odd = even + l.networks * switches;
    for (size_t k = 0; k < switches; k++) {
        size_t j = 2 * k + crossed[k], input = source[j];
        size_t entry = input / 2 * l.networks + network, exit = k * l.networks + network;
        even[k] = input / 2;
        odd[k] = source[j ^ 1] / 2;
        l.entry_bits[entry / 8] |= (input & 1) << entry % 8;
        l.exit_bits[exit / 8] |= (j & 1) << exit % 8;
    }
}

static bool route(const level l, uint32_t *scratch) {
    uint32_t *output_of = scratch, *next = output_of + l.wires, *crossed = next + l.wires;
    for (size_t network = 0; network < l.networks; network++) {
        const uint32_t *source = l.sources + network * l.wires;
        if (!link_outputs(l.wires, source, output_of, next)) return false;
        memset(crossed, 0xff, l.wires / 2 * sizeof *crossed);
        if (l.wires <= CACHED_WIRES) walk_loops(0, l.wires / 2, next, crossed);
        else walk_long_loops(l.wires / 2, next, crossed, output_of);
        split(l, network, source, crossed);
    }
    return true;
}

static bool holds_indices(const Py_buffer *buffer, size_t count) {
    return (uintptr_t)buffer->buf % sizeof(uint32_t) == 0 &&
           (size_t)buffer->len == count * sizeof(uint32_t);
}

static PyObject *route_level(PyObject *self, PyObject *args) {
    Py_buffer sources, halves, entry, exit, scratch;
    Py_ssize_t wires;
    if (!PyArg_ParseTuple(args, "y*nw*w*w*w*", &sources, &wires, &halves, &entry, &exit, &scratch))
        return NULL;
    Py_ssize_t total = sources.len / sizeof(uint32_t), bytes = (total / 2 + 7) / 8;
    if (require(wires > 0 && wires <= total && (size_t)wires < UNSET && wires % 2 == 0 &&
                    total % wires == 0,
                "the subnetworks need one even size") &&
        require(holds_indices(&sources, total) && holds_indices(&halves, total) &&
                    holds_indices(&scratch, wires / 2 * 5),
                "an array of indices has the wrong length") &&
        require(entry.len == bytes && exit.len == bytes, "each switch needs one bit")) {
        bool routed;
        Py_BEGIN_ALLOW_THREADS
        memset(entry.buf, 0, bytes);
        memset(exit.buf, 0, bytes);
        level l = {total / wires, wires, sources.buf, halves.buf, entry.buf, exit.buf};
        routed = route(l, scratch.buf);
        Py_END_ALLOW_THREADS
        require(routed, "a row is not a permutation");
    }
    return FINISH(&sources, &halves, &entry, &exit, &scratch);
}

PyMethodDef benes_methods[] = {{"route_level", route_level, METH_VARARGS, NULL}, {NULL}};
