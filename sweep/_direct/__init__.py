"""One problem without a sweep: its particles, its exact solution, and its scheme with N = ∞."""
