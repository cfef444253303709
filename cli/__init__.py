"""The three commands: options, printing and exit codes."""

from .tuning import tune_process

tune_process()
