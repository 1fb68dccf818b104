"""The parts of the timing study: its cases, how one is run, and the report."""
