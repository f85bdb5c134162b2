"""Recorded sensor data as scans: ROS bags, and folders of depth images or clouds."""

from flap_nlp.io.recordings.options import RecordingOptions
from flap_nlp.io.recordings.recording import Recording, is_recording

__all__ = ["Recording", "RecordingOptions", "is_recording"]
