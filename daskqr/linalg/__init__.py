"""What `numpy.linalg` would have, in a module for each public function, and what they share. Start at `qr.py`."""
