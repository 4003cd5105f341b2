"""Grids from other tools."""
