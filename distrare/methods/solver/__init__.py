"""The numerical solution behind `exact`. Only `extent` may be imported without loading the kernels."""
