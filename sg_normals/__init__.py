from .cameras import Orthographic, Pinhole
from .errors import *
from .kernels.operators import derivative_operators
__version__ = "0.1.0"
from .depth.api import normals_from_depth
from .integration.api import integrate_normals
