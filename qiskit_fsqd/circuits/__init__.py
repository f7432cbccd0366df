"""The instructions ``MPSPreparation`` and ``ZeroProjection``, and what circuits do to an MPS."""
