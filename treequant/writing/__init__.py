"""From a tree or lattice to netCDF, tables and solvers, and back."""
