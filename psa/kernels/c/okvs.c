#include "kernel.h"

PyMethodDef okvs_methods[] = {{NULL}};
