"""Boxes in, boxes out: models that predict a box for a design that was not simulated."""
