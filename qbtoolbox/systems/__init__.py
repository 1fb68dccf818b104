"""The models that results speak of, with their constraints, equilibria and units."""
