"""Grids of experiments that survive failures and kills, on one machine or many."""
