"""The one optimisation model of a case, from which every optimiser and the safety wrapper are built.

A `Problem` joins a `Fleet` of device models, an `Outlook` of what may happen on a `Tree`, and a network model.
"""
