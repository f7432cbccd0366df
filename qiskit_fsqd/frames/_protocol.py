"""What a frame gives to the search, the solution and the file."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy import sparse

from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.orbitals._multistart import OrbitalStart
from qiskit_fsqd.subspace._cost import check_cost, reachable_dimension
from qiskit_fsqd.subspace._overlaps import Overlaps
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._search import Domain, Found, Samples, SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.growth._convergence import Estimate, Extrapolation
from qiskit_fsqd.tensors._chain import MPS

if TYPE_CHECKING:
    from collections.abc import Mapping

    from dask.distributed import Client


class Noise(NamedTuple):
    """Strings that know nothing of the problem, for a control."""

    name: str
    """What a summary calls them."""
    draw: Callable[[np.random.Generator, tuple[int, int], np.ndarray, Samples], np.ndarray]
    """Takes the shape (shots, qubits), the string to start from, and the samples to imitate."""


class Stored(NamedTuple):
    """A frame as plain data."""

    kind: str
    """The name of its kind of frame."""
    values: dict[str, Any]
    """Anything that JSON holds."""
    arrays: Mapping[str, np.ndarray]


class Variance(NamedTuple):
    """An energy variance, and a bound on its error."""

    value: float
    error: float


class Readout(Protocol):
    """Carries observables into a frame, and the eigenstates out of it."""

    @property
    def is_variational(self) -> bool:
        """Whether the energies are upper bounds."""

    @property
    def is_in_subspace(self) -> bool:
        """Whether the states are the eigenvectors, neither projected nor combined with others."""

    def expectation_value(self, observable: object, level: int) -> float | complex:
        """Return the expectation value of an observable given in the original basis."""

    def correlations(self, paulis: str, level: int) -> np.ndarray:
        """Return <P_i Q_j> at [i, j], for two Pauli letters and the user's qubits."""

    def entropy(self, qubits: list[int], level: int) -> float:
        """Return the entropy in bits of the user's qubits: distinct ones, neither none nor all."""

    def mps(self, level: int) -> MPS:
        """Return an eigenstate in the original basis and the user's order."""

    def statevector(self, level: int) -> Statevector:
        """Return the same state densely."""

    def variance(self) -> Variance:
        """Return the ground state's energy variance in the whole space."""

    def correction(self, level: int, client: Client | None, max_error: float) -> Estimate:
        """Return the second-order correction to an energy, with at most this standard error."""

    def extrapolation(self, level: int, correction: Estimate) -> Extrapolation:
        """Return an energy extrapolated against the correction, by trimming, given its own."""


class MolecularReadout(Readout):
    """A readout that also knows of orbitals and of the electrons' spin."""

    orbital_starts: tuple[OrbitalStart, ...]
    """What each start of the search for the filter's orbitals reached, if there was one."""

    @property
    @abstractmethod
    def orbitals(self) -> np.ndarray:
        """The filter's orbitals as columns in the given basis, by spin if the integrals are."""

    @property
    @abstractmethod
    def numbers(self) -> QuantumNumbers:
        """The particle numbers, the spin and the irrep that were asked for."""

    @property
    @abstractmethod
    def is_spin_dependent(self) -> bool:
        """Whether each spin has integrals of its own, so that <S²> is refused."""

    @abstractmethod
    def rdm(self, order: int, bra: int, ket: int) -> np.ndarray:
        """Return a spin-summed density matrix between two levels, in the given orbitals."""

    @abstractmethod
    def spin_densities(self, level: int) -> np.ndarray:
        """Return the one-body density matrices of spin up and of spin down, likewise."""

    @abstractmethod
    def spin_squares(self) -> tuple[float, ...]:
        """Return each state's <S²>."""


class Outcome(NamedTuple):
    """What a frame made of some samples."""

    frame: Frame
    """The frame in which the strings are to be read."""
    found: Found
    sampled_energy: float | None
    """The energy before recovery and growth, if the samples alone gave one."""
    leakage: float | None = None
    """The weight outside the sector before the state was projected onto it."""
    precursor_energy: float | None = None
    """That of the selected CI behind ``frame``, if the search found a new filter."""
    flaw: str | None = None
    """A warning to give, unless the state turns out to be an exact eigenstate."""


class Frame(Domain, Protocol):
    """A Hamiltonian as seen through a filter, so that its operator is U†HU."""

    @property
    def overlaps(self) -> Overlaps:
        """Those of the operator, which need not be built for them."""

    @property
    def num_qubits(self) -> int:
        """The length of a string."""

    @property
    def graph(self) -> sparse.csr_array | None:
        """The neighbours of each site, if excitations are local."""

    @property
    def order(self) -> np.ndarray:
        """The user's qubit at each site of a string."""

    @property
    def is_filtered(self) -> bool:
        """Whether there is a filter. If not, this is plain SQD."""

    @property
    def sector(self) -> Sector | None:
        """The sector searched."""

    @property
    def visible_sector(self) -> Sector | None:
        """The same, if a string's ones are its particles, as under no filter circuit."""

    @property
    def checks_sector(self) -> bool:
        """Whether there is a sector, and :meth:`is_valid` tells which strings lie in it."""

    @property
    def noise(self) -> Noise:
        """What stands in for the shots in a control."""

    def operator_by(self, method: str) -> Operator:
        """Return the operator that computes its matrix in the way that a user names."""

    def filter_circuit(self) -> QuantumCircuit | None:
        """Return the filter U, on the user's qubits."""

    def solve(self, samples: Samples, options: SearchOptions) -> Outcome:
        """Run the search, with whatever the frame must do around it."""

    def readout(self, pairs: Eigenpairs) -> Readout:
        """Return the way from eigenpairs back to the original basis."""

    def stored(self) -> Stored:
        """Return what is needed to build the frame again."""


class Start(NamedTuple):
    """Where a selected CI begins."""

    frame: Frame
    samples: Samples
    """Strings, with weights in place of counts."""
    explored: bool = False
    """See :attr:`SearchOptions.explored`."""


class Solved(Protocol):
    """Eigenpairs in a frame, as a ``Solution`` has them."""

    @property
    def frame(self) -> Frame:
        """The frame in which the strings are to be read."""

    @property
    def pairs(self) -> Eigenpairs:
        """The states."""


def check_search(frame: Frame, options: SearchOptions, shots: int) -> None:
    """Raise ``LimitError`` if the largest subspace that ``shots`` can lead to is infeasible."""
    num_strings = 2**frame.num_qubits
    if frame.visible_sector is not None:
        num_strings = occupations(frame.visible_sector, frame.num_qubits).dimension

    dimension = reachable_dimension(options, num_strings, shots)
    check_cost(frame.operator, dimension, options.num_states, options.client)
