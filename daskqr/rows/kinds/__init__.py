"""A module for each library whose objects we take, named as that library is.

It is imported when such an object is first seen. Its `operand(x, name)` returns an Operand, raises
an error that names the cure, or returns None to let the object's base classes decide.
"""
