"""Running, recording and finding the jobs of any sampler."""
