"""Distance and kernel matrices that are never formed. They keep their points, unlike sketches."""
