"""A stack's signals from scans of image plates, or from the frames of a camera."""
