"""Parity-check matrices: the `Code`, file formats, constructions, the catalogue, and symmetry."""
