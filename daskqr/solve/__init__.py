"""The small problems on R, shared by both engines."""
