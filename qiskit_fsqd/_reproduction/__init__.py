"""The figures and exponents of the paper (Xu, Shirakawa and Yunoki, arXiv:2605.28040)."""
