#include "kernel.h"

PyMethodDef switches_methods[] = {{NULL}};
