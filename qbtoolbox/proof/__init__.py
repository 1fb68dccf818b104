"""The checks that every region must pass. Nothing here imports a solver or shares its code."""
