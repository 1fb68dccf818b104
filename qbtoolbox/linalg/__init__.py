"""Linear algebra that knows nothing of models: Pi, Lyapunov equations, spectra, intervals."""
