"""Covariates made from the observations around a place, each computed with the place's own site left out."""
