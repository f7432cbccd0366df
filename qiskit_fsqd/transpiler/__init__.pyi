from ._device import Compilation as Compilation
from ._device import compile_circuit as compile_circuit
from ._insertion import InsertEdgeFilter as InsertEdgeFilter
from ._insertion import InsertFilter as InsertFilter
from ._lowering import BlockEncodedProjection as BlockEncodedProjection
from ._lowering import DirectProjection as DirectProjection
from ._lowering import SequentialProjection as SequentialProjection
from .fermionic._passes import InsertOrbitalFilter as InsertOrbitalFilter
