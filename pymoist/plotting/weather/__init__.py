"""Weather maps: fields on pressure levels and at sea level, with height contours, isobars, winds and coasts.

`fields.Weather` reads a `chart.Chart`, which lies on one of the `projections`; `draw.draw_chart` puts it on any axes.
"""
