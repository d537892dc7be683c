"""Whittle's relaxation: one terminal that pays to transmit, the bound and the indices."""
