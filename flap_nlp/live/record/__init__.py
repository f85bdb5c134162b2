"""The flight recorder, and the repeating of what it wrote. `format.py` describes the file."""
