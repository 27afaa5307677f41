"""Finite-volume transport at degree 0, by sweeps along one axis at a time.

A sweep moves air between volumes, and with it the mean of a field's quartic over the air that crosses each face:

    m_new = m - delta(F),     m_new q_new = m q - delta(F q_face)

So a uniform field stays uniform, and with bounded quartics no sweep makes a new extremum. Where F exceeds a volume's
mass it takes whole volumes first. What limits the step is that no sweep may empty a volume, and the halo's depth.
"""
