"""Regions, traps, unions and sweeps, and the sets behind them."""
