"""Models from the literature, a file each. Copy the one that is nearest to yours.

``aoi`` is the age that was charged in the slot before, and unless a model says otherwise, a slot
costs the next ``aoi``. A terminal samples when it sends, so its packet has the age 1.

Stored runs and results name these models by their parameters. So a model's table, and the defaults
of its parameters, must never change.
"""
