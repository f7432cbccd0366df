"""``MPSSampler``, and running jobs on any ``SamplerV2``."""
