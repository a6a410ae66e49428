"""
The Bushveld Complex
====================

The Bushveld Complex, from absolute gravity in degrees to dense bodies in map coordinates.

Usage: ``python examples/bushveld.py OUTPUT_FOLDER bushveld-gravity.csv``

The file is that of the repository fatiando/transform21 (CC-BY-4.0). It has the columns latitude,
longitude, elevation (m) and gravity (mGal). The reduction needs Boule and Harmonica.

The file is not part of this project, so the picture is a stored copy of the script's report. As its
notes say, the regional can stand in for much of the deep mass: do not trust the depths.

.. image:: /bushveld.png
"""

# sphinx_gallery_thumbnail_path = "bushveld.png"
import sys
from pathlib import Path

import boule
import harmonica
import pandas

from simpeg_safo import gravity, io, plotting

folder, table = Path(sys.argv[1]), pandas.read_csv(sys.argv[2])

# Take away the field of the reference ellipsoid at each station, and that of a slab of
# 2,670 kg/m3 beneath it. The geoid's height is left out: it adds a smooth field of a few mGal.
normal = boule.WGS84.normal_gravity((table.longitude, table.latitude, table.elevation))
table["bouguer"] = table.gravity - normal - harmonica.bouguer_correction(table.elevation.to_numpy())

# Keep the stations over the Complex. East of them the field climbs by over 150 mGal towards the
# coast, which is another anomaly. The reader projects the degrees.
reduced = table[["longitude", "latitude", "elevation", "bouguer"]]
data = io.read_gravity(reduced[reduced.longitude.between(26.5, 30.7)])

# We expect mafic rocks 0.3 g/cm3 denser than the crust around them, and granites 0.1 lighter.
# The regional field and the errors are left to the inversion.
result = gravity.invert(data, bounds=(-0.1, 0.3))
io.write_result(folder, result, report=plotting.gravity_report(result, "Bushveld"), overwrite=True)

print(f"Regional: {result.details['regional']['description']}")
for number, body in enumerate(result.bodies[:3], 1):
    east, north, _ = body.centre
    print(
        f"Body {number}: {body.excess_mass / 1000:.2g} t, {body.share:.0%} of the anomaly, from "
        f"{body.top / 1000:.0f} to {body.bottom / 1000:.0f} km deep, at E {east:.0f}, N {north:.0f}"
    )
