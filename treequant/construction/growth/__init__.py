"""Giving nodes their children, from the root down."""
