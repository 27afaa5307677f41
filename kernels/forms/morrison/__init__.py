"""The rates of Morrison et al. (2005, 2009), a file for each group of processes. `../two_moment.py` steps them.

A group adds its rates to a `Flows`. The comments give the names that the rates have in WRF and CM1. All is in SI units,
and for each kg of dry air unless it says otherwise.
"""
