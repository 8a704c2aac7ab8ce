"""Problems that are given one period at a time, with state variables."""
