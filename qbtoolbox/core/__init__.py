"""Systems, regions, errors and the linear algebra that every other layer shares."""
