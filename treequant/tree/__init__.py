"""Topologies, and the schemas of trees and lattices."""
