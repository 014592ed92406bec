"""[efast]: the extended Fourier amplitude sensitivity test (Saltelli et al. 1999)."""
