"""The core library, which the build copies into this package. It loads SciPy, so operators import it late."""

from typing import TYPE_CHECKING

# The core loads these on first use. Here, a SciPy that does not suit this Blender fails before any work starts.
import scipy.fft
import scipy.ndimage
import scipy.sparse.linalg
import scipy.spatial  # noqa: F401

if TYPE_CHECKING:
    import sg_normals as sg
    from sg_normals.detailing import atlas
    from sg_normals.encoding import layers, normal_maps, pixels, renders
    from sg_normals.integration import rendered
    from sg_normals.support import notices
    from sg_normals.support.validation import Array
else:
    from . import sg_normals as sg
    from .sg_normals.detailing import atlas
    from .sg_normals.encoding import layers, normal_maps, pixels, renders
    from .sg_normals.integration import rendered
    from .sg_normals.support import notices
    from .sg_normals.support.validation import Array

__all__ = ["Array", "atlas", "layers", "normal_maps", "notices", "pixels", "rendered", "renders", "sg"]
