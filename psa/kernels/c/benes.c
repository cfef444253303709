#include "kernel.h"

PyMethodDef benes_methods[] = {{NULL}};
