"""Methods that turn a study into an index, and their comparison on held-out claims."""
