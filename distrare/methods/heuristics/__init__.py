"""The published heuristics `pw`, `jn` and `sdh`."""
