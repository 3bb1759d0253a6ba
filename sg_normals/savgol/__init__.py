"""Zhu and Smith, "Least squares surface reconstruction on arbitrary domains", ECCV 2020. Nothing here is trained.

====================================================================  =======================================
In the paper                                                          Here
====================================================================  =======================================
A polynomial fitted to a neighbourhood; its pseudoinverse as kernels  `kernels`, compiled in `polynomial`
The nearest pixels, where the square does not fit in the mask         `neighbours`, `barriers`
The sparse matrices Du, Dv and S                                      `operators`, matrix-free in `stencil`
The nearest neighbours in 3D                                          `nearest_3d`
Normals from depth, as the cross product of the tangents              `normals`; second order in `curvature`
Surface from normals: orthographic, perspective and smoothness rows   `rows`
====================================================================  =======================================

`integration` solves those rows, together with the depth prior's.
"""
