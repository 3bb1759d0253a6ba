"""What the Open3D plugin and the Blender extension need beyond the public names. It may change in any release."""

from ..depth.api import DepthOptions
from ..detailing.api import applied_maps, checked_mesh
from ..detailing.atlas import is_atlas
from ..detailing.embossing.api import Part, Pattern, embossed, inside_out
from ..detailing.embossing.tiles import Placement, grey_heights, picture_heights
from ..detailing.height_image import HeightImage, height_image
from ..detailing.packing import separate_islands
from ..detailing.residuals import Residual
from ..encoding.layers import choose_channels
from ..encoding.renders import PosedCamera, decode_all_around, is_world_pass, world_vectors
from ..geometry.cameras import Camera, footprint, is_central
from ..support import choices, notices
from ..support.progress import Progress, ProgressCallback
from ..support.threads import on_this_thread
from ..support.validation import Array
from .frames import PointChoice, frame_points, metric_depth
from .pixels import mask_and_coverage, undo_linearising, write_grey_png
from .reliefs import ReliefChoice, ReliefSource, shaped_relief, source_from_passes
from .scenes import MeshChoice, mesh_from_passes, placed_mesh
