"""Gazebo worlds and models in SDFormat (`.world` and `.sdf`) become one mesh of their visual and collision shapes.

- The shapes are boxes, cylinders, cones, spheres, ellipsoids, capsules, polylines and planes. A plane has its stated
  size, or more if other shapes reach further.
- Meshes may be COLLADA, GLB, OBJ or STL, with their `<scale>` and unit. Their up axis is ignored, as in Gazebo.
- A height map is a PNG or a JPEG. Its top is toward +y, and its brightest pixel is at the full height. Only `<pos>`
  places it, as Gazebo draws it.
- Each link stands where the saved `<state>` puts it, or else where its poses do. Nested models, frames, `relative_to`
  and `placement_frame` are followed.
- Actors, what plugins would move, and visual shapes that cannot be read are named in a warning. A wholly transparent
  visual is left out silently.
- Populations and unexpanded templates are refused. So are these as collision shapes: GeoTIFF and DEM terrain, image
  shapes, submeshes, and several polylines in one shape.

A `model://` name is sought in `GZ_SIM_RESOURCE_PATH`, `IGN_GAZEBO_RESOURCE_PATH`, `GAZEBO_MODEL_PATH`,
`GAZEBO_RESOURCE_PATH` and `SDF_PATH`. Next come the world's folder, its parent and a `models` folder in either, and
then `~/.gazebo/models` and Gazebo's installed models. A Fuel URL is sought in Fuel's cache, and then by its name. `sun`
and `ground_plane` need no files.
"""

from flap_nlp.io.readers.gazebo.world import declared_in_gazebo, read_gazebo
