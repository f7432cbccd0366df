"""The package's logger, which is silent until the user configures :mod:`logging`."""

import logging

logger = logging.getLogger("qiskit_fsqd")
logger.addHandler(logging.NullHandler())
