"""What the equations mean: flows, strains, conserved totals and thresholds."""
