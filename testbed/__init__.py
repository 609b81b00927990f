"""What the tests and the benchmarks share: made-up labs, files and stores, and a stack to run."""
