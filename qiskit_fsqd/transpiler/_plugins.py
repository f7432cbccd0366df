"""The classes behind the entry points.

Every transpilation in the user's environment imports this module, so the rest of the package is
imported only when a plugin runs.
"""

from __future__ import annotations

from typing import Any

from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.transpiler import PassManager, PassManagerConfig
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)


class MPSSynthesis(HighLevelSynthesisPlugin):
    """The default for ``MPSPreparation`` and its inverse.

    The options ``ansatz`` and ``seed`` override the instruction's own. An overlap below the option
    ``min_overlap`` gives a warning.
    """

    def run(self, high_level_object: Instruction, *_: object, **options: Any) -> QuantumCircuit:
        """Return the fitted circuit."""
        from qiskit_fsqd.transpiler._synthesis import synthesize_preparation

        return synthesize_preparation(high_level_object, options)


class StatePreparationSynthesis(HighLevelSynthesisPlugin):
    """The method ``"fsqd"`` for Qiskit's ``StatePreparation``, with the same options."""

    def run(
        self, high_level_object: Instruction, *_: object, **options: Any
    ) -> QuantumCircuit | None:
        """Return the fitted circuit, or ``None`` to leave a product state to Qiskit."""
        from qiskit_fsqd.transpiler._synthesis import synthesize_state_preparation

        return synthesize_state_preparation(high_level_object, options)


class _LoweringInit(PassManagerStagePlugin):
    lowering: str

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the lowering pass, with its default options, then Qiskit's own init stage."""
        from qiskit_fsqd import transpiler

        stage = PassManager(getattr(transpiler, self.lowering)())
        default = PassManagerStagePluginManager().get_passmanager_stage(
            "init", "default", pass_manager_config, optimization_level
        )
        return stage if default is None else stage + default


class SequentialInit(_LoweringInit):
    """The init method ``"fsqd_sequential"``."""

    lowering = "SequentialProjection"


class DirectInit(_LoweringInit):
    """The init method ``"fsqd_direct"``."""

    lowering = "DirectProjection"


class BlockEncodedInit(_LoweringInit):
    """The init method ``"fsqd_block_encoded"``."""

    lowering = "BlockEncodedProjection"
