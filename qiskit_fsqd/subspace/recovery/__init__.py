"""Configuration recovery: making use of noisy shots."""
