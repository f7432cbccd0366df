"""``python -m qiskit_fsqd`` is the command ``qiskit-fsqd``."""

from qiskit_fsqd._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
