"""What both optimizers share: options, the archive, the refiner and the surrogate's upkeep."""
