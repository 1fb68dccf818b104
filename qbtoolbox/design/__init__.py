"""What users call: analysis, synthesis, sweeps, enlarging, escapes and simulation."""
