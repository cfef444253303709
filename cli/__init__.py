"""The three commands: options, printing and exit codes."""

import os

# Nothing here multiplies matrices, and numpy's BLAS would start a busy thread for each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
