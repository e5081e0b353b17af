"""The simulator and the command that make the default continuum's weights. Not installed.

``python -m training`` runs it all. `simulate` draws one of `objects` or `drills`, which are made
of the phenomena in `continua`, `lines` and `detector`. `examples` turns it into the network's
input, and `learn` fits the weights of `model`.
"""
