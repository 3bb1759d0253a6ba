"""What depth images and clouds share beyond their normals: the result of a fit, and curvature."""
