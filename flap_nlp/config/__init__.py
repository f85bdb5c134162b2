"""Vehicle, sensor, scene and planner settings: typed, validated, with units."""

from flap_nlp.config.loading import build_scene, bundled_files, load_scene, load_sensor, load_vehicle
from flap_nlp.config.scene import Mission, Scene, WorldSpec
from flap_nlp.config.sensor import Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.steps import MissionStep
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.config.zones import Zone

__all__ = [
    "Mission",
    "MissionStep",
    "Scene",
    "Sensor",
    "Settings",
    "Vehicle",
    "WorldSpec",
    "Zone",
    "build_scene",
    "bundled_files",
    "load_scene",
    "load_sensor",
    "load_vehicle",
]
