"""Formulas, weighted regression, the sparse spatial field and spatial diagnostics."""
