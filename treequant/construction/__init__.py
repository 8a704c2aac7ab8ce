"""How the estimators build: growth, budgets, matching and reduction."""
