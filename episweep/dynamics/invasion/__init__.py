"""Whether a trace of infection can spread: R0 and its growth rate."""
