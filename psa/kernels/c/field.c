#include "kernel.h"

PyMethodDef field_methods[] = {{NULL}};
