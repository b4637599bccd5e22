"""Give two-time correlations and their Fourier transforms."""
