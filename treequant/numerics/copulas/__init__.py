"""Values that are increasing functions of normals."""
