"""The models that `pyomo_problem` joins and solves. Importing these needs the ``pyomo`` extra."""
