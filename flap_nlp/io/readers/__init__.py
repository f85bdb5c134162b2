"""One reader for each format of world file. The extension names the format, in any letter case.

- `.stl` may be binary or text.
- `.obj` may have concave polygons, and vertices alone are a cloud. Free-form surfaces are refused.
- `.ply` may be text or either byte order, and is a mesh if it has faces. Triangle strips are refused.
- `.glb` gives its scene's meshes, in metres with y up. Draco, meshopt, quantisation, sparse accessors, GPU instancing
  and triangle fans are refused.
- `.dae` gives the same, with its `<unit>` and `<up_axis>`. Skinned meshes and `<lookat>` are refused. So are survey
  coordinates, since pycollada reads single precision. All other formats are read in double precision.
- `.pcd` may be `ascii`, `binary` or `binary_compressed`. Its `VIEWPOINT` moves nothing.
- `.las` and `.laz` give the points that are not withheld, with the unit of their WKT, GeoKeys or EPSG code. Nothing is
  reprojected.
- `.bt` gives the centre of each occupied OctoMap voxel. `.ot` is refused.

Points that are not finite or are beyond 1e12 are left out, and a face with such a corner is an error. Points at (0, 0,
0) count as solid. A file that is cut short is refused. Two cuts cannot be seen: one inside the last value of a text
file, and one between the lines of an OBJ file or a text cloud. Reading takes 24 bytes a point, and twice that at the
peak for text, LAS and LAZ.
"""
