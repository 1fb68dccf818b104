"""For a few states: fit a polynomial V of high degree to simulations, and prove it box by box."""
