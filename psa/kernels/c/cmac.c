#include "kernel.h"

PyMethodDef cmac_methods[] = {{NULL}};
