"""Reading the models of Pyomo, PuLP and CVXPY. A reader accepts only what it understands."""
