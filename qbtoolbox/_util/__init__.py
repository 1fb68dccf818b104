"""Errors, argument checks, deadlines, progress, threads and atomic files."""
