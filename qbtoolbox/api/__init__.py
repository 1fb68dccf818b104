"""What users call to get the most that can be proved."""
