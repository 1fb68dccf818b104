"""Untrusted: the bound and its gradient, optimisers, starts, and a module for each method."""
