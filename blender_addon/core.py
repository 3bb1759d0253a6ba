"""The core library, which the build copies into this package. It loads SciPy, so operators import it late."""

from typing import TYPE_CHECKING

# The core loads these on first use. Here, a SciPy that does not suit this Blender fails before any work starts.
import scipy.fft
import scipy.ndimage
import scipy.sparse.linalg
import scipy.spatial  # noqa: F401

if TYPE_CHECKING:
    import sg_normals as sg
    from sg_normals import adapters
    from sg_normals.adapters import Array, notices
else:
    from . import sg_normals as sg
    from .sg_normals import adapters
    from .sg_normals.adapters import Array, notices

__all__ = ["Array", "adapters", "notices", "sg"]
