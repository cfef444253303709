#include "kernel.h"

PyMethodDef ot_methods[] = {{NULL}};
