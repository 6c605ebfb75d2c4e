"""The numerical solution behind `exact`. Import `chain`, `balance` and `multigrid` late: they load Numba."""
