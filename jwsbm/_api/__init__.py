"""The calls that need several layers at once.

They turn whatever the user passes into a `Network`, and give what comes back its conveniences.
"""
