"""Files: one module for each format, and those that turn their variables into systems and results."""
