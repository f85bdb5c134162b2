"""Detection and tracking of dynamic obstacles, from the scans alone.

Returns are clustered where space was seen to be free, if they are opaque (`foreground.py`). A cluster is a mover once a
steady velocity fits its last 0.3 to 0.8 s, and the scans show that it has left one place or entered another
(`track.py`). A bush is none, since rays end in it at all depths, nor is the glint that slides along a window
(`detection.py`). When people who walked as one cluster part, each keeps the motion that they showed. Tracks are level:
climbing is not estimated.
"""
