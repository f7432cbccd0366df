"""The object that takes the place of PySCF's FCI solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import comb, prod
from pathlib import Path
from typing import Any, cast

import numpy as np
from pyscf import ao2mo, lib
from pyscf.fci import direct_spin1, direct_spin1_symm
from pyscf.fci.addons import SpinPenaltyFCISolver
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import real_number, warn, whole_number
from qiskit_fsqd._support.progress import show_progress
from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.hamiltonians._integrals import Integrals, as_integrals
from qiskit_fsqd.hamiltonians._interfaces import abelian_irreps
from qiskit_fsqd.hamiltonians._irreps import NUM_IRREPS
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._quantum_numbers import real_spin
from qiskit_fsqd.pyscf import _symmetry
from qiskit_fsqd.pyscf._callers import calling_cas, pyscf_calls
from qiskit_fsqd.pyscf._first import guessed_solution, is_same_problem, sampled_solution
from qiskit_fsqd.pyscf._following import Followed, Follower, given_frame, is_complete
from qiskit_fsqd.pyscf._saddles import SaddleSearch
from qiskit_fsqd.pyscf._state import State, as_dense, in_orbitals, orbital_frame
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.workflow._result import FSQDResult
from qiskit_fsqd.workflow._routine import FilteredSQD
from qiskit_fsqd.workflow.storage._saving import FilePath

_SETTINGS = {
    *("routine", "shots", "total_spin", "circuit_of", "checkpoint"),
    *("nroots", "spin", "orbsym", "wfnsym", "conv_tol", "conv_tol_residual", "max_cycle"),
    *("mol", "verbose", "stdout", "converged", "norb", "nelec", "eci", "ci"),
    # PySCF's wrappers for state averages, excited states and spins keep these.
    *("weights", "e_states", "fcisolvers", "state", "ss_value", "ss_penalty", "base"),
    "davidson_only",
}
_KEYWORDS = {"verbose", "max_memory"}
"""Arguments of ``kernel`` that PySCF passes unasked, and that need no answer."""
_SPARE_STATES = 12
"""How many states of another angular momentum may lie below the wanted ones."""
_LISTED_DETERMINANTS = 10**7
"""Up to so many determinants, the largest ones are listed in the given orbitals."""


class FSQDSolver(direct_spin1.FCISolver):
    """A solver for PySCF's CASCI and CASSCF: ``cas.fcisolver = FSQDSolver(...)``.

    It samples once, at its first call. Later calls, whether iterations or other geometries, carry
    that solution's strings and orbitals along classically. They change the strings only if the
    routine has ``expand=True``. Another size, spin or irrep is a new problem, and is sampled anew.

    If the subspace is truncated and ``mol`` has no ``symmetry``, it tests where the first CASSCF
    stalls for a saddle point, by rotating an orbital, and keeps the lower outcome.

    It honours PySCF's ``nroots``, ``spin``, ``wfnsym``, ``conv_tol`` and ``max_cycle``, and warns
    of any setting that it does not use. ``fix_spin_`` projects onto the spin exactly, whatever
    its ``shift``. A state acts as PySCF's dense CI vector where that is needed and fits in memory.

    Args:
        routine: The sampler, the orbital filter and the subspace. The default is
            ``FilteredSQD(expand=True)``.
        shots: How many shots to take. With 0, it is :func:`~qiskit_fsqd.selected_ci`.
        state: A function from the active space's ``Molecule`` to the circuit to sample, or to any
            other ``state`` of :meth:`FilteredSQD.run`.
        total_spin: The spin S of the states. The default is the lowest states of any.
        checkpoint: A file for the jobs and the shots, so that a script that runs again pays for
            nothing twice. Later submissions add ``-2``, ``-3`` and so on to its stem.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the routine's filter is a circuit, or ``shots=0`` contradicts an argument.

    Example:
        >>> from pyscf import gto, mcscf, scf
        >>> mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)).run()
        >>> cas = mcscf.CASCI(mean_field, 2, 2)
        >>> cas.fcisolver = FSQDSolver(shots=100)
        >>> round(float(cas.kernel()[0]), 6)
        -1.137284
    """

    _keys = _SETTINGS

    max_cycle = 2000
    stdout: Any
    verbose: int

    def __init__(
        self,
        routine: FilteredSQD | None = None,
        shots: int = 10_000,
        state: Callable[[Molecule], object] | None = None,
        *,
        total_spin: float | None = None,
        checkpoint: FilePath | None = None,
    ) -> None:
        super().__init__()
        self.routine = FilteredSQD(expand=True) if routine is None else routine
        self.shots = shots
        self.circuit_of = state  # PySCF's state_specific_ takes the name ``state``.
        self.total_spin = total_spin
        self.checkpoint = checkpoint
        self._check_arguments()

        self.nroots = self.routine.arguments.get("num_states", 1)
        self._sampled: FSQDResult | None = None
        self._last: Followed | None = None
        self._submissions = 0
        self._saddles = SaddleSearch()
        self._pyscf_orbsym: tuple[int, ...] | None = None
        self._unset_log = id(self.stdout), self.verbose

    @property
    def sampled(self) -> FSQDResult | None:
        """The result of the last shots, in the active space for which they were taken."""
        return self.fcisolvers[0].sampled if hasattr(self, "fcisolvers") else self._sampled

    @property
    def result(self) -> Solution | None:
        """The last solution, whose given orbitals are the active ones of that call.

        For a ``state_average_mix_`` it is that of the first solver, as is :attr:`sampled`.
        """
        if hasattr(self, "fcisolvers"):
            return cast(Solution | None, self.fcisolvers[0].result)
        return None if self._last is None else self._last.solution

    @property
    def transform_ci_for_orbital_rotation(self) -> Callable[..., Any] | None:
        """The method for one state. PySCF's ``cas_natorb`` would make a list of them dense for it.

        :meta private:
        """
        caller = next(pyscf_calls(), None)
        if caller is not None and caller.f_code.co_name == "cas_natorb":
            return None
        return self.states_transform_ci_for_orbital_rotation

    def sample_again(self) -> FSQDSolver:
        """Forget the last solution, so that the next call starts afresh, with new shots."""
        self._last = None
        for solver in getattr(self, "fcisolvers", ()):
            if isinstance(solver, FSQDSolver):
                solver.sample_again()
        return self

    def dump_flags(self, verbose: Any = None) -> FSQDSolver:
        """Write the settings to the molecule's log."""
        log = self._log(verbose)
        log.info("******** %s ********", type(self))
        for name in ("routine", "shots", "checkpoint", "total_spin", "nroots", "spin", "wfnsym"):
            log.info("%s = %s", name, getattr(self, name))
        log.info("conv_tol = %g, max_cycle = %d", self.conv_tol, self.max_cycle)
        return self

    def guess_wfnsym(
        self,
        norb: int,
        nelec: Any,
        fcivec: Any = None,
        orbsym: Any = None,
        wfnsym: str | int | None = None,
        **unused: Any,
    ) -> int:
        """Return the number of the irrep of ``fcivec``, or of ``wfnsym``, or else of the filling.

        :meta private:
        """
        orbsym = self.orbsym if orbsym is None else orbsym
        particles = direct_spin1._unpack_nelec(nelec, self.spin)  # noqa: SLF001
        guess, group = _guess(fcivec, norb, particles), _symmetry.point_group(self.mol)
        wanted = None if wfnsym is None else _symmetry.wanted_irrep(wfnsym, group)
        if orbsym is None or (guess is None and wanted is not None):
            return wanted or 0

        is_linear = _symmetry.is_linear(group, orbsym)
        if is_linear and guess is not None and not isinstance(guess, State):
            # With no integrals, only PySCF's pairing tells a dense vector's angular momentum.
            peer = direct_spin1_symm.FCISolver(getattr(calling_cas(), "mol", self.mol))
            return int(peer.guess_wfnsym(norb, particles, guess, orbsym, wfnsym))

        found = _symmetry.guessed_irrep(guess, tuple(orbsym), particles, is_linear)
        if wanted not in (None, found):
            raise lib.exceptions.WfnSymmetryError(f"fcivec has irrep {found}, not wfnsym={wfnsym}.")
        return found

    def kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        tol: float | None = None,
        lindep: float | None = None,
        max_cycle: int | None = None,
        max_space: int | None = None,
        nroots: int | None = None,
        davidson_only: bool | None = None,
        pspace_size: int | None = None,
        orbsym: Any = None,
        wfnsym: str | int | None = None,
        ecore: float = 0.0,
        **unused: Any,
    ) -> tuple[Any, Any]:
        """Return an energy and a state, or with ``nroots`` above 1 an array and a list.

        :meta private:
        """
        self._check_arguments()
        self._warn_of_unused(
            dict(unused, lindep=lindep, max_space=max_space, pspace_size=pspace_size)
        )
        nroots = whole_number("nroots", self.nroots if nroots is None else nroots)
        orbsym = self.orbsym if orbsym is None else orbsym
        wfnsym = self.wfnsym if wfnsym is None else wfnsym
        if np.shape(h1e) != (norb, norb):
            raise ValueError(
                f"h1e has shape {np.shape(h1e)}, not {(norb, norb)}. FSQDSolver takes the orbitals "
                "of RHF or ROHF: use mcscf.CASCI or mcscf.CASSCF, not UCASCI or UCASSCF."
            )

        self.norb, self.nelec = norb, direct_spin1._unpack_nelec(nelec, self.spin)  # noqa: SLF001
        guess = _guess(ci0, norb, self.nelec)
        molecule, momentum = self._problem(as_integrals(h1e, eri, ecore), orbsym, wfnsym, guess)

        follower = self._follower(tol, max_cycle)
        with show_progress(self.routine.arguments.get("progress")):
            states = self._states(follower, molecule, nroots, momentum, guess)

        if momentum is not None:
            for state in states:
                momentum.warn_if_mixed(state)

        solution = states[0].solution
        self.converged = solution.converged
        self.eci, self.ci = _answer(states)
        log = self._log(unused.get("verbose"))
        log.debug("FSQDSolver: %d strings, energies %s", solution.subspace_dimension, self.eci)
        return self.eci, self.ci

    def approx_kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        tol: float | None = None,
        *,
        ecore: float = 0.0,
        **settings: Any,
    ) -> tuple[Any, Any]:
        """Solve among the last strings and orbitals, for a micro-iteration of CASSCF.

        :meta private:
        """
        states = list(ci0) if isinstance(ci0, list | tuple) else [ci0]
        if not all(isinstance(state, State) for state in states):
            return FSQDSolver.kernel(self, h1e, eri, norb, nelec, ci0, tol, ecore=ecore, **settings)

        last = states[0].solution
        if self._last is not None and not is_complete(last):
            self._saddles = self._saddles.advanced(self._last)

        # The integrals are an expansion in the step, and are symmetric only up to rounding.
        integrals = Integrals((h1e + h1e.T) / 2, ao2mo.restore(1, eri, norb), float(ecore))
        frame = replace(orbital_frame(last), integrals=integrals)
        solution = self._follower(tol, None).solved(frame, last.pairs, len(last.energies))
        return _answer([State(solution, state.level) for state in states])

    def make_rdm1(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> np.ndarray:
        """Return the spin-summed one-body density matrix.

        :meta private:
        """
        if not isinstance(fcivec, State):
            return super().make_rdm1(fcivec, norb, nelec, link_index)
        if any(call.f_globals["__name__"] == "pyscf.mrpt.nevpt2" for call in pyscf_calls()):
            fcivec.check_dense()  # This is NEVPT2's first step.
        return fcivec.solution.rdm(1, fcivec.level)

    def make_rdm1s(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Return the one-body density matrices of spin up and of spin down.

        :meta private:
        """
        if not isinstance(fcivec, State):
            return super().make_rdm1s(fcivec, norb, nelec, link_index)
        return tuple(fcivec.solution.rdm(1, fcivec.level, spin_resolved=True))

    def make_rdm12(
        self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Any:
        """Return the spin-summed one- and two-body density matrices.

        :meta private:
        """
        if not isinstance(fcivec, State) or not reorder:
            return super().make_rdm12(as_dense(fcivec), norb, nelec, link_index, reorder)
        return tuple(matrix.copy() for matrix in fcivec.density_matrices)

    def trans_rdm1(
        self, cibra: Any, ciket: Any, norb: int, nelec: Any, link_index: Any = None
    ) -> np.ndarray:
        """Return the spin-summed transition density matrix.

        :meta private:
        """
        if isinstance(cibra, State) and cibra.solution is getattr(ciket, "solution", None):
            return cibra.solution.transition_rdm(cibra.level, ciket.level)
        return super().trans_rdm1(as_dense(cibra), as_dense(ciket), norb, nelec, link_index)

    def spin_square(self, fcivec: Any, norb: int, nelec: Any) -> tuple[float, float]:
        """Return <S²> and the multiplicity 2S + 1 that it stands for.

        :meta private:
        """
        if not isinstance(fcivec, State):
            return super().spin_square(fcivec, norb, nelec)
        squares = fcivec.solution.spin_squares
        assert squares is not None
        return squares[fcivec.level], (1 + 4 * squares[fcivec.level]) ** 0.5

    def large_ci(
        self, fcivec: Any, norb: int, nelec: Any, tol: float = 0.1, return_strs: bool = True
    ) -> list[tuple[Any, ...]]:
        """Return the large amplitudes, each with its occupied orbitals of either spin.

        :meta private:
        """
        if not isinstance(fcivec, State) or fcivec.size <= _LISTED_DETERMINANTS:
            return super().large_ci(as_dense(fcivec), norb, nelec, tol, return_strs)

        lib.logger.note(self, "These strings are those of fcisolver.result, in its own orbitals.")
        pairs = fcivec.solution.pairs
        vector = pairs.vectors[fcivec.level]
        large = np.flatnonzero((np.abs(vector) > tol) | (np.abs(vector) == np.abs(vector).max()))
        bits = unpack(pairs.strings[large], 2 * norb).reshape(-1, 2, norb)

        def shown(row: np.ndarray) -> object:
            occupied = np.flatnonzero(row)
            return bin(sum(1 << int(orbital) for orbital in occupied)) if return_strs else occupied

        return [(vector[k], *map(shown, spins)) for k, spins in zip(large, bits, strict=True)]

    def states_transform_ci_for_orbital_rotation(
        self, fcivec: Any, norb: int, nelec: Any, u: np.ndarray
    ) -> Any:
        """Return a state, or a list of them, in the orbitals that are the columns of ``u``.

        :meta private:
        """
        is_list = isinstance(fcivec, list | tuple)
        states = list(fcivec) if is_list else [fcivec]
        solutions = {state.solution for state in states if isinstance(state, State)}
        turned = {solution: in_orbitals(solution, np.asarray(u)) for solution in solutions}

        def in_new_orbitals(state: Any) -> Any:
            if isinstance(state, State):
                return State(turned[state.solution], state.level)
            return direct_spin1.FCISolver.transform_ci_for_orbital_rotation(
                self, state, norb, nelec, u
            )

        return list(map(in_new_orbitals, states)) if is_list else in_new_orbitals(fcivec)

    def _check_arguments(self) -> None:
        if not isinstance(self.routine, FilteredSQD):
            raise TypeError(f"routine must be a FilteredSQD, got {type(self.routine).__name__}.")
        if isinstance(self.routine.arguments.get("filter"), Ansatz | QuantumCircuit):
            raise ValueError(
                "PySCF needs density matrices, which a filter circuit does not give. Leave the "
                "routine's filter at its default, or use Orbitals(...) or None."
            )
        if self.circuit_of is not None and not callable(self.circuit_of):
            raise TypeError(
                "state must be a function of the active space, such as lambda molecule: circuit."
            )

        if self.total_spin is not None:
            real_number("total_spin", real_spin(self.total_spin), low=0)
        is_classical = not whole_number("shots", self.shots, minimum=0)
        if is_classical and (self.circuit_of is not None or self.checkpoint is not None):
            raise ValueError("With shots=0 nothing is sampled. Leave out state and checkpoint.")

    def _warn_of_unused(self, keywords: dict[str, Any]) -> None:
        settings = {name for name in vars(self) if not name.startswith("_")} - _SETTINGS
        if self.max_memory == lib.param.MAX_MEMORY:
            settings.discard("max_memory")
        given = {name for name, value in keywords.items() if value is not None}
        if unused := sorted(settings | (given - _KEYWORDS)):
            warn(
                f"FSQDSolver does not use {', '.join(unused)}. The subspace is set by its "
                "FilteredSQD, and the memory by qiskit_fsqd.limits.max_memory."
            )

    def _log(self, verbose: Any) -> Any:
        """Return a logger. The solver follows the molecule's log, until it is given its own."""
        source = calling_cas() or self.mol
        if source is not None and (id(self.stdout), self.verbose) == self._unset_log:
            self.stdout, self.verbose = source.stdout, source.verbose
            self._unset_log = id(self.stdout), self.verbose
        return lib.logger.new_logger(self, verbose)

    def _problem(
        self, integrals: Integrals, orbsym: Any, wfnsym: str | int | None, guess: Any
    ) -> tuple[Molecule, _symmetry.AngularMomentum | None]:
        """Return the molecule with its spin and irrep, and any test of the angular momentum."""
        spin = self.total_spin
        if isinstance(self, SpinPenaltyFCISolver):
            spin = _symmetry.spin_of(self.ss_value, self.nelec, spin)

        if orbsym is None or not len(orbsym):
            if wfnsym is not None:
                raise ValueError("wfnsym needs the orbitals' irreps. Build mol with symmetry=True.")
            return Molecule(definition=integrals, particles=self.nelec, total_spin=spin), None

        numbers, group = self._irreps(tuple(orbsym), integrals), _symmetry.point_group(self.mol)
        labels, is_linear = abelian_irreps(numbers), _symmetry.is_linear(group, orbsym)
        turn = _symmetry.axial_turn(integrals, labels, numbers) if is_linear else None
        if wfnsym is None:
            if guess is None and self._last is not None:
                guess = _guess(self.ci, self.norb, self.nelec)
            irrep = _symmetry.guessed_irrep(guess, numbers, self.nelec, is_linear, turn)
        else:
            irrep = _symmetry.wanted_irrep(wfnsym, group)
            # PySCF gives an atom the number of an irrep of D2h unasked, but never a name.
            is_of_atom = group == "SO3" and (isinstance(wfnsym, str) or irrep >= NUM_IRREPS)
            if is_of_atom or (is_linear and turn is None):
                _symmetry.warn_of_lost_momentum(wfnsym, irrep)

        molecule = Molecule(
            definition=_symmetry.symmetrized(integrals, labels),
            particles=self.nelec,
            total_spin=spin,
            orbital_irreps=labels,
            irrep=abelian_irreps([irrep])[0],
        )
        return molecule, None if turn is None else _symmetry.AngularMomentum(turn, irrep)

    def _irreps(self, orbsym: tuple[int, ...], integrals: Integrals) -> tuple[int, ...]:
        """Return PySCF's numbers for the active orbitals' irreps.

        PySCF sets ``orbsym`` only once, so in a scan it is outdated after levels cross, and may
        fit the integrals even so. One that the user has set comes first.
        """
        present = _symmetry.present_irreps()
        if orbsym == present:
            self._pyscf_orbsym = orbsym
        candidates = [present, orbsym] if orbsym == self._pyscf_orbsym else [orbsym, present]
        return _symmetry.fitting_irreps(candidates, integrals)

    def _follower(self, tol: float | None, max_cycle: int | None) -> Follower:
        # An energy's error is about the square of the residual, as PySCF takes it too.
        residual = real_number("conv_tol", tol or self.conv_tol, low=0) ** 0.5
        arguments = self.routine.arguments
        return Follower(
            arguments=arguments,
            grows=not self.shots or bool(arguments.get("expand")),
            residual=self.conv_tol_residual or residual,
            max_iterations=whole_number("max_cycle", max_cycle or self.max_cycle),
        )

    def _states(
        self,
        follower: Follower,
        molecule: Molecule,
        nroots: int,
        momentum: _symmetry.AngularMomentum | None,
        guess: State | np.ndarray | None,
    ) -> list[State]:
        """Solve for the lowest states, and for more while too few have the right momentum."""
        numbers, last = molecule.quantum_numbers, self._last
        if nroots > numbers.dimension:
            raise ValueError(f"nroots is too large: there are only {numbers.dimension} states.")

        if last is None or not is_same_problem(orbital_frame(last.solution).numbers, numbers):
            self._saddles = SaddleSearch()
            last = self._first(follower, molecule, nroots, guess)
        else:
            if self._saddles.is_over and self._saddles.followed is not None:
                last, self._saddles = self._saddles.followed, SaddleSearch(is_over=True)
            elif isinstance(guess, State) and is_same_problem(guess.frame.numbers, numbers):
                is_own = np.array_equal(guess.solution.pairs.strings, last.solution.pairs.strings)
                last = Followed(guess.solution, last.chosen_for if is_own else None)
            count = nroots if momentum is None else max(nroots, len(last.solution.energies))
            last = follower.followed(last, molecule, count)

        while True:
            self._last, count = last, len(last.solution.energies)
            states = [State(last.solution, level) for level in range(count)]
            states = [state for state in states if momentum is None or momentum.admits(state)]
            if len(states) >= nroots:
                return states[:nroots]

            most = min(last.solution.subspace_dimension, nroots + _SPARE_STATES)
            if count >= most:
                raise ValueError(
                    f"Only {len(states)} of the {nroots} wanted states were found, among the "
                    f"lowest {count} of the subspace. Use expand=True or fewer roots, and for a "
                    "linear molecule check wfnsym or give mol the symmetry D2h or C2v."
                )
            last = follower.followed(last, molecule, min(2 * count, most))

    def _first(
        self, follower: Follower, molecule: Molecule, nroots: int, guess: State | np.ndarray | None
    ) -> Followed:
        given = given_frame(molecule)
        if not self.shots:
            start = None
            if isinstance(guess, State):
                start = guess.solution
            elif guess is not None:
                start = guessed_solution(given, guess)
            return follower.begun(follower.selected(molecule, nroots, start))

        path = None if self.checkpoint is None else Path(self.checkpoint)
        if path is not None and self._submissions:
            path = path.with_stem(f"{path.stem}-{self._submissions + 1}")
        arguments = self.routine.arguments
        arguments["num_states"] = nroots
        routine = type(self.routine)(**arguments)
        sampled = sampled_solution(routine, molecule, self.shots, self.circuit_of, path)
        self._sampled = sampled
        self._submissions += 1

        # From here on no error may cost the shots, or a second call would pay again.
        frame = orbital_frame(sampled)
        self._last = Followed(sampled, frame.operator.integrals)
        if frame.integrals is given.integrals:
            return follower.begun(sampled)
        return follower.followed(self._last, molecule, nroots)


def _guess(ci0: Any, norb: int, particles: tuple[int, int]) -> State | np.ndarray | None:
    """Return the first state of ``ci0`` if it fits the active space."""
    guess = ci0[0] if isinstance(ci0, list | tuple) and len(ci0) else ci0
    if isinstance(guess, State):
        numbers = guess.frame.numbers
        fits = (numbers.num_orbitals, numbers.particles) == (norb, tuple(particles))
        return guess if fits else None

    size = prod(comb(norb, count) for count in particles)
    return guess if isinstance(guess, np.ndarray) and guess.size == size and guess.any() else None


def _answer(states: list[State]) -> tuple[Any, Any]:
    energies = np.array([state.solution.energies[state.level] for state in states])
    return (energies[0], states[0]) if len(states) == 1 else (energies, states)
