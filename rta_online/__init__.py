"""Residence-time analysis of ABF simulations."""
