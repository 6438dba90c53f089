"""Speed and memory, as ratios measured in one run. `make bench` writes docs/benchmarks.md."""
