"""The bounds of Timonina-Farkas's paper."""
