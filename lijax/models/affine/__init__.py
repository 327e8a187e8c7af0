"""Affine point processes: the default intensity is affine in jump-diffusion factors."""
