"""Linear algebra, pivoting, LP and QP solvers that the directions build on."""
