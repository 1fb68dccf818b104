"""The solvers, behind the one interface of `problem`."""
