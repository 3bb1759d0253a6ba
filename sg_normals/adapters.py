"""What the Open3D plugin and the Blender extension need beyond the public names. It may change in any release."""

from .depth.api import normals_and_depth
from .depth.measures import far_sentinels
from .detailing.api import applied_maps
from .detailing.atlas import is_atlas
from .detailing.height_image import HeightImage, height_image
from .detailing.packing import MARGIN, separate_islands
from .detailing.residuals import Residual
from .detailing.vectors import open_edge_count
from .encoding.api import DecodedNormalMap, unit_length_error
from .encoding.colour_size import colours_for_depth
from .encoding.layers import choose_channels
from .encoding.renders import PosedCamera, covered_pixels, is_world_pass, longest_side, view_width, world_vectors
from .files.paths import atomic
from .geometry.cameras import image_points
from .geometry.mesh import transformed
from .integration.api import DEFAULT_ORDER, DEFAULT_SIZE, is_light_smoothing
from .integration.priors.input import DEFAULT_KIND, checked_kind, kind_from_normals
from .integration.rendered import surface_from_passes
from .support.choices import ConventionOrAuto, Facing, MethodName, PriorKind, Space
from .support.notices import Notices, Option, collected, named, note, repeat, warn, worded_by
from .support.pixels import decode_mask, linear_to_srgb, mask_coverage, sparse_sample
from .support.progress import ProgressCallback
from .support.threads import on_this_thread
from .support.validation import Array, numeric, positive_number, scalar_image, whole_number
