"""The status with which a command ends."""

INTERRUPTED = 130  # as a shell reports Ctrl-C
