"""Radiation that sees the air: the sun, what all schemes share, a grey scheme, and RRTMG."""
