"""Files: one module for each format, and those that turn variables into systems and results."""
