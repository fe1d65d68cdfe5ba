"""Wheeled robots: a learned model of the drive, with the known kinematics around it.

A place on the floor is a complex number, x + iy, so that turning it is a product.
"""
