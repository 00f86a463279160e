"""What tests, the fault run and the benchmarks share."""
