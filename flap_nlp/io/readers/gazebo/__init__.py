"""Gazebo worlds and models in SDFormat."""

from flap_nlp.io.readers.gazebo.world import declared_in_gazebo, read_gazebo
