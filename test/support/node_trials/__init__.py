"""Real nodes over DDS, as the tests check them and the benchmarks time them."""
