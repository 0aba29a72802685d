"""A model with strata as loops and sums, whose algebra does not grow with its groups."""
