"""The engine's compiled half. It follows one life at a time, and allocates nothing.

A *panel* is a stretch of a spell in which nothing jumps, and its four Gauss nodes fill one quad. A *piece* is a
stretch of a life's time in which the value of entering each state is one cubic.
"""
