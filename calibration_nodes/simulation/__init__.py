"""Simulated rigs, for tests and benchmarks."""
